"""What the figures draw, on exactly sampled models."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import gamma

from omegafarm.analysis import AnalysisError, figures, pseudo_series, thermo
from omegafarm.analysis.figures.catalogue import charts
from omegafarm.analysis.figures.results import MOST_JOINED, Results

from .clusters import square_well
from .solvable import BOLTZMANN, Harmonic

SOLID = Harmonic(8, "nvt")
LADDER = {"caloric-curve", "heat-capacity", "equation-of-state", "density-of-states", "histogram-overlap"}
ALWAYS = {"thermalization", "inga-stages"}


def solid(kts=(1.0, 1.2, 1.44), volumes=(None,), samples=4000):
    rng = np.random.default_rng(1)
    return SOLID.dataset(*(SOLID.rung(rng, samples, kt, volume) for volume in volumes for kt in kts))


def new():
    return Figure().subplots()


def bars(axes, index=0):
    """x, y and the half lengths of the vertical bars."""
    line, _, (*_, vertical) = axes.containers[index]
    x, y = np.array(line.get_data(), float)
    return x, y, np.array([np.ptp(each[:, 1]) / 2 for each in vertical.get_segments()])


def line_named(axes, name):
    return next(line for line in axes.lines if line.get_label() == name).get_data()


@pytest.mark.parametrize(
    ("draw", "name"),
    [
        (figures.caloric_curve, "energy"),
        (figures.heat_capacity, "heat_capacity"),
        (figures.equation_of_state, "pressure"),
    ],
)
def test_the_rungs_are_drawn_with_their_errors_and_units(draw, name):
    run, axes = solid(), new()
    assert draw(run, axes) is axes
    table = thermo(run)
    assert np.allclose(bars(axes), [table["temperature"], table[name], table[f"{name}_err"]])
    assert axes.get_xlabel() == f"temperature [{run.attrs['temperature_unit']}]"
    assert name == "heat_capacity" or axes.get_ylabel().endswith(f"[{run.attrs[f'{name}_unit']}]")


def test_the_reweighted_curve_is_the_exact_one_and_spans_no_gap():
    x, y = line_named(figures.caloric_curve(solid(), new()), "reweighted")
    exact = (SOLID.ground(1.2 * SOLID.n) + SOLID.capacity * BOLTZMANN * x) / SOLID.n
    assert np.abs(y - exact).max() < 4 * thermo(solid())["energy_err"].max()
    assert not figures.caloric_curve(solid((1.0, 100.0)), new()).get_legend()


def test_a_grid_has_an_isotherm_for_each_temperature_and_a_caloric_curve_for_each_density():
    run = solid((1.0, 1.2), volumes=(10.0, 9.0, 8.0), samples=500)
    axes = figures.equation_of_state(run, new())
    assert len(axes.containers) == 2 and np.allclose(bars(axes, 1)[0], [0.8, 8 / 9, 1.0])
    assert np.allclose(bars(axes, 1)[1], thermo(run)["pressure"][1::2])
    assert [each.get_label() for each in figures.caloric_curve(run, new()).containers] == ["0.8", "0.8889", "1"]


def test_a_histogram_has_the_gamma_distribution_of_a_harmonic_solid():
    x, y = figures.histogram_overlap(solid((1.0,), samples=40_000), new()).lines[0].get_data()
    exact = gamma.pdf(SOLID.n * x - SOLID.ground(1.2 * SOLID.n), SOLID.modes / 2)
    peak = 40_000 * exact.max() / exact.sum()  # the counts in the highest bin
    assert np.abs(y - exact / exact.max()).max() < 4 * np.sqrt(2 / peak)


def test_the_polynomial_is_the_exact_one_and_a_wrong_rung_shows_in_the_residuals():
    ln_counts = np.log([0.4, 0.3, 0.2, 0.1])
    run, exact = square_well(1, 4000, [0.0, 1.0, 4.0, 16.0], ln_counts)
    x, y = line_named(figures.polynomial(run, new()), "the sum")
    assert np.abs(y - exact(4 * x)).max() < 4 * np.sqrt(4 / 4000)  # each of four steps between histograms adds noise
    _, residuals, errors = bars(figures.polynomial_residuals(run, new()))
    assert np.abs(residuals / errors).max() < 4
    other = square_well(2, 4000, [0.0, 1.0, 4.0, 16.0], ln_counts[::-1])[0]
    for name in ("kinetic_energy", "potential_energy"):
        run[name][2] = other[name][2]
    _, residuals, errors = bars(figures.polynomial_residuals(run, new()))
    assert np.abs(residuals / errors).max() > 8


def test_inga_keeps_the_correlation_that_its_middle_stages_lack():
    panels = figures.inga_stages(solid(), Figure().subplots(2, 2)).ravel()
    first, second, third, last = (np.corrcoef(*panel.lines[0].get_data())[0, 1] for panel in panels)
    noise = 4 / np.sqrt(2000)
    assert first > 0.8 and abs(last - first) < np.sqrt(2) * noise * (1 - first**2)
    assert max(abs(second), abs(third)) < noise


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: solid(samples=300), LADDER | ALWAYS),
        (lambda: solid((1.0,), samples=300), ALWAYS),
        (lambda: solid((1.0,), (8.0, 9.0), samples=300), ALWAYS | {"equation-of-state"}),
        (lambda: solid(samples=300).drop_vars(["virial", "hypervirial"]), LADDER - {"equation-of-state"} | ALWAYS),
        (lambda: pseudo_series(solid(samples=300), replicas=2), LADDER | ALWAYS),
    ],
    ids=["ladder", "one rung", "densities", "no virial", "pseudo"],
)
def test_the_figures_that_fit_can_be_drawn(make, expected):
    results = Results(make())
    assert {chart.name for chart in charts(results) if chart.figure(results).axes[0].has_data()} == expected


def test_a_long_ladder_is_thinned_for_reweighting_alone():
    results = Results(solid(np.geomspace(1, 2, 70), samples=100))
    assert len(bars(figures.caloric_curve(results, new()))[0]) == 70
    assert len(bars(figures.density_of_states(results, new()))[0]) == MOST_JOINED


@pytest.mark.parametrize(
    ("draw", "samples", "reason"),
    [
        (figures.caloric_curve, 5, "an estimate needs 10"),
        (figures.histogram_overlap, 5, "an estimate needs 10"),
        (figures.polynomial, 100, "no hard core"),
        (figures.replica_paths, 100, "ladder.exchange"),
        (figures.shape, 100, "did not record positions"),
        (figures.pair_distribution, 100, "pair_histogram"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(draw, samples, reason):
    with pytest.raises(AnalysisError, match=reason):
        draw(solid(samples=samples), new())


def test_a_unit_with_dollar_signs_is_no_formula():
    run = solid(samples=100).assign_attrs(energy_unit=r"$\nonsense{$", temperature_unit="$^$")
    for draw in (figures.caloric_curve, figures.thermalization, figures.density_of_states):
        axes = draw(run, new())
        axes.figure.savefig(io.BytesIO(), format="svg")
        assert r"\$\nonsense{\$" in axes.get_ylabel()
