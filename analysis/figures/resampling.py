"""The stages of INGA (Chang 2003, section IV), on two series of one rung."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from ..series.rungs import read_rungs
from .drawing import BLUE, ORANGE, Source, label
from .results import Results

MOST_FITTED, MOST_SHOWN = 20_000, 2000


def free_pair(results: Results) -> tuple[str, str] | None:
    """Two continuous series that do not determine each other, if the run has such."""
    if results.run.hard_core:
        return None
    if results.has_virial:
        return "potential", "virial"
    return ("potential", "kinetic") if results.run.ensemble.kind == "nvt" else None


def inga_stages(run: Source, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """On four axes: the middle rung's samples, their Gaussianized image, new normal draws, and those run backwards."""
    # Imported here, since no other figure needs scikit-learn.
    from sklearn.exceptions import ConvergenceWarning

    from ..resampling.draw import MOST_ITERATIONS, SIGNIFICANCE
    from ..resampling.gaussianization import INGA

    results = run if isinstance(run, Results) else Results(run)
    if (pair := free_pair(results)) is None:
        raise AnalysisError("the stages need two continuous series that vary freely: a virial, or a thermostat")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, 4, figsize=(11, 3), layout="constrained")[1]
    panels = list(np.ravel(np.array(axes, dtype=object)))
    if len(panels) != 4:
        raise AnalysisError(f"the stages need four axes, not {len(panels)}")
    position, table = results.usable[len(results.usable) // 2], results(thermo)
    series = next(read_rungs(results.source, only=[position]))[1]
    data = np.column_stack([getattr(series, name) for name in pair]) / results.run.ensemble.particles
    data = data[:: -(-len(data) // MOST_FITTED)]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = INGA(MOST_ITERATIONS, SIGNIFICANCE).fit(data)
    if model.rank_ < 2:
        raise AnalysisError("this rung's two series are linear in each other, so there is no joint density to show")
    shown = data[:: -(-len(data) // MOST_SHOWN)]
    fresh = np.random.default_rng(0).standard_normal(shown.shape)
    physical = [label(f"{name}{' energy' * (name != 'virial')} / N", table["energy"].attrs["units"]) for name in pair]
    stages = {
        f"1. rung {table['rung'].values[position]}": (shown, physical, BLUE),
        f"2. after iteration {model.n_iter_}": (model.transform(shown), ("$z_1$", "$z_2$"), BLUE),
        "3. new normal draws": (fresh, ("$z_1$", "$z_2$"), ORANGE),
        "4. run backwards": (model.inverse_transform(fresh), physical, ORANGE),
    }
    for panel, (title, (sample, names, colour)) in zip(panels, stages.items(), strict=True):
        panel.plot(*sample.T, ".", color=colour, markersize=2, alpha=0.5, markeredgewidth=0, rasterized=True)
        panel.set(xlabel=names[0], ylabel=names[1])
        panel.set_title(title, fontsize="medium")
        panel.locator_params(nbins=4)
    panels[3].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim())
    for panel in panels[1:3]:
        panel.set(xlim=(-4.2, 4.2), ylim=(-4.2, 4.2))
    return axes
