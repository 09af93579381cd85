"""The polynomial's three fits, on levels that are sampled exactly."""

from fractions import Fraction
from math import comb, log

import numpy as np
import pytest
from scipy.special import softmax

from analysis.solvable import BOLTZMANN, dataset, slope
from omegafarm.analysis.errors import AnalysisError
from omegafarm.analysis.polynomials.fit import METHODS, polynomial, polynomial_thermo

LADDER = [0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0]


class Bonds:
    """Each of so many bonds is made with probability `chance` at infinite temperature, and then has the energy `step`.

    Omega and its coefficients are found in exact rational numbers where f is even.
    """

    def __init__(self, particles, bonds, chance=Fraction(1, 5), freedom=None, step=-1):
        self.n, self.f, self.step = particles, freedom or 3 * particles, step
        self.levels = [step * k for k in range(bonds + 1)]
        self.weights = [comb(bonds, k) * chance**k * (1 - chance) ** (bonds - k) for k in range(bonds + 1)]
        self.u, self.ln_g = np.array(self.levels, float), np.array([self._ln(g) for g in self.weights])

    @staticmethod
    def _ln(x):
        return log(abs(x.numerator)) - log(x.denominator)

    def coefficient(self, power):
        moment = sum(g * (-u) ** (self.f // 2 - power) for g, u in zip(self.weights, self.levels, strict=True))
        return comb(self.f // 2, power) * moment

    def ln_coefficients(self):
        return np.array([self._ln(self.coefficient(power)) for power in range(self.f // 2 + 1)])

    def ln_volume(self, total):
        open_ = total > self.u
        return np.logaddexp.reduce(self.ln_g[open_] + self.f / 2 * np.log(total - self.u[open_]))

    def kt(self, total):
        return 1 / slope(self.ln_volume, total, 1e-3 * total)

    def run(self, targets, samples, seed=0, ensemble="nve", repeat=3):
        """Each draw is repeated, so that the samples are correlated."""
        rng, rungs = np.random.default_rng(seed), []
        for target in targets:
            if ensemble == "nve":
                left = self.n * target - self.u
                odds = np.where(left > 0, (self.f / 2 - 1) * np.log(np.abs(left) + 1e-300), -np.inf)
            else:
                odds = -self.u / target
            u = np.repeat(rng.choice(self.u, samples // repeat, p=softmax(self.ln_g + odds)), repeat)
            rung = {"kinetic_energy": self.n * target - u, "potential_energy": u, "virial": 0 * u, "volume": 30.0}
            if ensemble == "nvt":
                rung |= {"kinetic_energy": target * rng.gamma(self.f / 2, size=len(u))}
                rung |= {"target_temperature": target / BOLTZMANN}
            rungs.append(rung)
        return dataset(rungs, ensemble, self.n, self.f).assign_attrs(hard_core=1, step_energies=[float(self.step)])


FOUR = Bonds(4, 6)


def deviations(result, name, expected):
    return (result[name].values - expected) / (result[f"{name}_err"].values + 1e-12)


@pytest.fixture(scope="module")
def four():
    return FOUR.run(LADDER, 150_000)


@pytest.mark.parametrize("method", METHODS)
def test_coefficients_and_their_covariance(four, method):
    result = polynomial(four, method)
    exact = np.array([float(FOUR.coefficient(power)) for power in range(7)])
    assert result["power"].values.tolist() == list(range(7))
    assert (result["coefficient"][-1], result["coefficient_err"][-1]) == (1, 0)
    assert np.abs(deviations(result, "coefficient", exact)).max() < 4
    assert np.abs(deviations(result, "ln_coefficient", np.log(exact))).max() < 4
    covariance = result["covariance"].values
    assert np.allclose(np.diag(covariance), result["coefficient_err"] ** 2)
    miss = (result["coefficient"].values - exact)[:-1]
    assert miss @ np.linalg.solve(covariance[:-1, :-1], miss) < 28  # chi squared of six, at p = 1e-4
    assert result.is_polynomial
    assert result.p_value > 1e-3
    assert np.isfinite(result.condition_number) == (method == "linear") == ("condition number" in result.notes)


@pytest.mark.parametrize("method", METHODS)
def test_thermodynamics_between_and_beyond_the_rungs(four, method):
    energies = np.array([0.05, 0.7, 3.0, 1000.0])
    result = polynomial_thermo(four, energies, method)
    kt = np.array([FOUR.kt(4 * e) for e in energies])
    expected = {
        "entropy": [FOUR.ln_volume(4 * e) / 4 for e in energies],
        "temperature": kt / BOLTZMANN,
        "kinetic_energy": 1.5 * kt,
        "heat_capacity": [1 / slope(FOUR.kt, 4 * e, 0.01 * e) / 4 for e in energies],
    }
    for name, values in expected.items():
        assert np.all(np.abs(result[name] - values) < 4 * result[f"{name}_err"] + 1e-4 * np.abs(values)), name


@pytest.mark.parametrize("method", METHODS)
def test_error_bars_cover_over_seeds(method):
    seeds, exact = 24, FOUR.ln_coefficients()
    fits = [polynomial(FOUR.run(LADDER, 60_000 if method == "linear" else 6000, seed), method) for seed in range(seeds)]
    spread = np.sqrt(np.mean([deviations(fit, "ln_coefficient", exact)[:-1] ** 2 for fit in fits]))
    assert abs(spread - 1) < 3 / np.sqrt(2 * seeds)
    assert abs(np.mean([fit.p_value for fit in fits]) - 0.5) < 3 / np.sqrt(12 * seeds)


@pytest.mark.parametrize("method", ["histogram", "caloric"])
def test_degree_150_does_not_overflow(method):
    model = Bonds(100, 600, Fraction(1, 3))
    result = polynomial(model.run([0, 0.2, 0.5, 0.9, 1.5, 2.5, 4, 8, 20, 100], 9000), method)
    assert np.abs(deviations(result, "ln_coefficient", model.ln_coefficients())).max() < 4
    assert result["ln_coefficient"][0] > 709
    assert np.isnan(result["coefficient"][0])
    assert np.isfinite(result["ln_covariance"]).all()
    assert result["ln_coefficient_err"].max() < 0.5
    assert "use the logarithms" in result.notes


def test_histograms_of_a_canonical_ladder_and_of_negative_energies():
    for run in (FOUR.run([0.5, 1, 2, 10], 30_000, ensemble="nvt"), FOUR.run([-0.9, -0.4, 0.5, 4], 30_000)):
        result = polynomial(run)
        assert np.abs(deviations(result, "ln_coefficient", FOUR.ln_coefficients())).max() < 4
        assert np.abs(deviations(result, "ln_weight", FOUR.ln_g[::-1])).max() < 4


@pytest.mark.parametrize("method", ["histogram", "caloric"])
@pytest.mark.parametrize(("model", "reason"), [(Bonds(4, 6, freedom=9), "odd"), (Bonds(4, 3, step=1), "positive step")])
def test_without_the_theorem_the_rest_is_still_given(model, reason, method):
    run = model.run([0.1, 0.3, 0.6, 1, 2, 4, 8], 30_000)
    result = polynomial(run, method)
    assert not result.is_polynomial
    assert reason in result.notes
    assert result["power"][-1] == model.f / 2
    assert abs(deviations(result, "coefficient", -model.f / 2 * model.u @ np.exp(model.ln_g))[-2]) < 4
    found = polynomial_thermo(run, [0.4, 3], method)
    assert np.abs(deviations(found, "temperature", np.array([model.kt(1.6), model.kt(12)]) / BOLTZMANN)).max() < 4
    with pytest.raises(AnalysisError, match=reason):
        polynomial(run, "linear")


def test_angular_momentum_is_named(four):
    spinning = four.assign_attrs(fixed_angular_momentum=1, angular_momentum=[0, 0, 1.0], boundary="sphere")
    assert "angular momentum is not zero" in polynomial(spinning).notes


@pytest.mark.parametrize("method", METHODS)
def test_bare_cores_have_one_power(method):
    run = Bonds(4, 0).run([1, 2], 300).assign_attrs(step_energies=[])
    assert polynomial(run, method)["coefficient"].values.tolist() == [0] * 6 + [1]
    assert polynomial_thermo(run, [3], method)["heat_capacity"][0] == pytest.approx(1.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_rung_of_another_system_spoils_the_fit(four, method):
    spoiled, other = four.copy(deep=True), Bonds(4, 6, Fraction(22, 100)).run(LADDER, 150_000)
    for name in ("kinetic_energy", "potential_energy"):
        spoiled[name][2] = other[name][2]
    assert "the fit is poor" in polynomial(spoiled, method).notes


def test_what_the_rungs_did_not_see_is_flagged():
    model = Bonds(100, 600, Fraction(1, 3))
    warnings = polynomial(model.run([8, 20, 100], 3000))["warnings"].values
    assert "independent samples" in warnings[0]
    assert not warnings[-2]
    assert "higher energies" in polynomial(model.run([0, 0.2], 3000))["warnings"].values[0]
    assert "weakest direction" in polynomial(Bonds(8, 20).run(np.linspace(0, 8, 16), 3000), "linear").notes


@pytest.mark.parametrize(("model", "ladder"), [(FOUR, [0, 0.1]), (FOUR, [-0.5, 0]), (Bonds(4, 6, step=1), [0.3, 0.6])])
def test_levels_that_no_rung_reaches_are_flagged(model, ladder):
    run = model.run(ladder, 30_000)
    result, hot = polynomial(run), polynomial_thermo(run, [3])
    assert abs(deviations(result, "ln_coefficient", model.ln_coefficients())[-2]) > 4
    assert all("higher energies" in each for each in [*result["warnings"].values[:-1], hot["warnings"].item()])
    whole = model.run([*ladder, 1, 3, 10, 30], 30_000)
    assert not polynomial(whole)["warnings"][-2].item() and not polynomial_thermo(whole, [3])["warnings"].item()


def test_a_rung_stuck_on_one_level_spoils_the_fit_unless_it_belongs_there():
    model = Bonds(3, 3, freedom=6)
    run = model.run([-0.6666, -0.5, -0.2, 0, 1, 4], 6000)
    assert run["potential_energy"][0].std() == 0 and polynomial(run).p_value > 1e-3
    run["potential_energy"][1], run["kinetic_energy"][1] = -2.0, 0.5
    assert "the fit is poor" in polynomial(run).notes


def test_caloric_errors_on_a_sparse_ladder_of_many_levels():
    """Between the rungs they must cover, and not be far wider than the scatter."""
    model, energies, seeds = Bonds(32, 120, Fraction(1, 3)), [0.1, 0.25, 0.8], 12
    exact = [48 / 32 * model.kt(32 * e) for e in energies]
    fits = [polynomial_thermo(model.run([0, 0.5, 1.5, 5], 6000, seed), energies, "caloric") for seed in range(seeds)]
    spread = np.sqrt(np.mean([deviations(fit, "kinetic_energy", exact) ** 2 for fit in fits]))
    assert abs(np.log(spread)) < 3 / np.sqrt(2 * seeds)


def test_refusals(four):
    wide = Bonds(100, 600, Fraction(1, 3)).run([0, 100], 600)
    for call, message in (
        (lambda: polynomial(four, "cubic"), "unknown method"),
        (lambda: polynomial(four.assign_attrs(hard_core=0)), "no hard core"),
        (lambda: polynomial(four.isel(rung=[0, 1, 2]), "linear"), "needs 6 different energies"),
        (lambda: polynomial(four.isel(rung=[1]), "caloric"), "two energies or more"),
        (lambda: polynomial(FOUR.run([1, 2], 600, ensemble="nvt"), "caloric"), "needs an nve ladder"),
        (lambda: polynomial(wide), "add rungs between"),
        (lambda: polynomial(Bonds(4, 0).run([1, 2], 300)), "one value in all samples"),
        (lambda: polynomial_thermo(four, [-1]), "use dos"),
    ):
        with pytest.raises(AnalysisError, match=message):
            call()
