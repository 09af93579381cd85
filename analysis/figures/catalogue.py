"""Which figures fit a run, and what to say under each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..density.density_of_states import dos
from . import distributions, history, phase_volume, resampling, state
from .results import MOST_JOINED, Results


class Chart(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    draw: Callable[[Results, Any], Any]
    panels: int = 1
    notes: Callable[[Results], list[str]] = lambda results: []

    def figure(self, results: Results) -> Figure:
        figure = Figure(figsize=(5.4, 4) if self.panels == 1 else (11, 2.9), layout="constrained")
        self.draw(results, figure.subplots(1, self.panels))
        return figure


def _dos_notes(results: Results) -> list[str]:
    return [line for ladder in results.ladders for line in ladder.joined(dos).attrs["notes"].splitlines()]


def has_wells(results: Results) -> bool:
    """Whether the run is of hard cores whose potential energy varies."""
    return results.run.hard_core and bool(np.any(results.dataset.attrs.get("step_energies", True)))


def charts(results: Results) -> Iterator[Chart]:
    """Those that suit the kind of run, whether or not its data suffice yet."""
    run, source, ladder = results.run, results.source, bool(results.ladders)
    several, wells = source.sizes["rung"] > 1, has_wells(results)
    potential = not run.relative_energy and (wells or not run.hard_core)
    thinned = f" Of a long ladder, {MOST_JOINED} rungs are used." * any(len(g) > MOST_JOINED for g in results.groups)
    curve = f"A curve is drawn where the rungs overlap enough to reweight between them.{thinned}"
    if ladder and not run.relative_energy:
        yield Chart("caloric-curve", "Caloric curve", curve, state.caloric_curve)
    if ladder:
        yield Chart("heat-capacity", "Heat capacity", f"With its kinetic part. {curve}", state.heat_capacity)
    if several and results.has_virial and run.boundary != "free":  # a cluster seldom touches its container
        yield Chart("equation-of-state", "Equation of state", "From the mean virial.", state.equation_of_state)
    if ladder and not run.relative_energy:
        caption = f"At the rungs' energies.{thinned}"
        yield Chart("density-of-states", "Density of states", caption, phase_volume.density_of_states, 1, _dos_notes)
    if ladder and potential:
        caption = f"Reweighting and exchange need each distribution to overlap the next.{thinned}"
        yield Chart("histogram-overlap", "Histogram overlap", caption, distributions.histogram_overlap)
    if wells:
        caption = "The phase volume of hard cores with wells, as a sum of powers of the total energy E."
        yield Chart("polynomial", "The polynomial", caption, phase_volume.polynomial)
        caption = "If the polynomial holds, the points scatter about zero within their errors."
        yield Chart("polynomial-residuals", "Residuals of the polynomial", caption, phase_volume.polynomial_residuals)
    if "replica" in source and "acceptance" in source and ladder:
        caption = "A pair near zero cuts the ladder in two: put rungs between. The errors are binomial."
        yield Chart("exchange-acceptance", "Exchange: acceptance", caption, history.exchange_acceptance)
        caption = "In a ladder that mixes, each replica travels from end to end many times."
        yield Chart("replica-paths", "Exchange: paths", caption, history.replica_paths)
    if "pair_histogram" in source:
        caption = "Over all pairs, averaged through production."
        yield Chart("pair-distribution", "Pair distribution", caption, distributions.pair_distribution)
    if "positions" in source and several:
        caption = "It jumps when atoms begin to change places."
        yield Chart("bond-fluctuation", "Shape: bond fluctuation", caption, state.shape)
        if run.boundary != "periodic":
            caption = "About the centre of mass."
            yield Chart("radius", "Shape: radius", caption, partial(state.shape, quantity="rms_radius"))
            caption = "Zero for three equal moments of inertia."
            yield Chart("asphericity", "Shape: asphericity", caption, partial(state.shape, quantity="beta"))
    traced = "thermalization_h_function" in source
    if potential or run.relative_energy:
        caption = "Block means. Each trace should be level after the black mark, where production begins."
        caption += " A start that the config does not name may be heated first." * (run.boundary != "free")
        title, caption = ("Thermalization", caption) if traced else ("Trace", "Block means, which should be level.")
        yield Chart("thermalization", title, caption, history.thermalization)
    if traced:
        caption = "Means over ever longer blocks. Maxwellian velocities scatter about zero."
        yield Chart("h-function", "Boltzmann's H", caption, history.h_function)
    if resampling.free_pair(results):
        caption = "The last panel should look like the first. It holds no information that the first lacks."
        yield Chart("inga-stages", "The stages of INGA", caption, resampling.inga_stages, 4)
