"""Models that can be sampled exactly and whose thermodynamics is known without the estimators."""

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import softmax
from scipy.stats import binom

LABELS = {"energy": "eV", "length": "Å", "time": "ps", "temperature": "K", "pressure": "GPa"}
BOLTZMANN, PRESSURE_FACTOR, MASS = 0.25, 160.0, 3.0  # none is 1, so that a lost factor shows


def correlated(rng, samples, time, frequency=0.0):
    """A stationary unit normal series with autocorrelation exp(-t / time) cos(frequency t)."""
    decay = np.exp(-1 / time + 1j * frequency)
    kicks = rng.normal(size=samples) + 1j * rng.normal(size=samples)
    kicks[1:] *= np.sqrt(1 - abs(decay) ** 2)
    return lfilter([1], [1, -decay], kicks).real


def dataset(rungs, ensemble, particles, freedom, lattice=""):
    """A run from one dictionary of series and scalars per rung."""
    axes = {"strain_gradient": ("voigt",), "born": ("voigt_pair",)}
    variables = {}
    for name in rungs[0]:
        values = np.array([rung[name] for rung in rungs])
        variables[name] = (("rung", "sample", *axes.get(name, ()))[: values.ndim], values)
    attrs = {
        "ensemble": ensemble,
        "particles": particles,
        "degrees_of_freedom": freedom,
        "volume_power": particles,
        "total_mass": MASS * particles,
        "boltzmann": BOLTZMANN,
        "pressure_factor": PRESSURE_FACTOR,
        "units": "metal",
        "sample_interval": 0.05,
        "lattice": lattice,
    }
    return xr.Dataset(variables, attrs=attrs | {f"{name}_unit": label for name, label in LABELS.items()})


def assert_agrees(table, expected, rung=0, sigmas=4.0):
    """Each expected value lies within some standard errors, or within the oracle's own precision."""
    for name, value in expected.items():
        found, error = float(table[name][rung]), float(table[f"{name}_err"][rung])
        assert abs(found - value) <= sigmas * error + 1e-6 * abs(value) + 1e-9, (name, found, error, value)


def slope(function, x, step=1e-4):
    return (function(x + step) - function(x - step)) / (2 * step)


class Harmonic:
    """A solid whose 3n - 3 modes stiffen under compression: U = U0(V) + V^(-2 g) q^2, summed over modes.

    Two families of modes have different Grüneisen parameters g, so that W is no function of U.
    """

    def __init__(self, particles, ensemble="nve", freedom=None, gammas=(1.0, 3.0), static=20.0):
        self.n, self.ensemble, self.gammas, self.static = particles, ensemble, np.array(gammas), static
        self.modes = 3 * particles - 3
        self.freedom = freedom or (self.modes if ensemble == "nve" else 3 * particles)
        self.capacity = (self.modes + self.freedom) / 2
        self.power = particles + self.modes * self.gammas.mean()  # of V in the phase volume

    def ground(self, volume):
        return self.static * self.n * (self.n / volume) ** 2 - 5 * self.n

    def rung(self, rng, samples, kt=1.0, volume=None, time=None):
        """With `time`, the three energies are sums of squares of correlated normal series."""
        volume = volume or 1.2 * self.n
        shapes = np.array([self.modes / 4, self.modes / 4, self.freedom / 2])
        if time is None:
            parts = kt * rng.gamma(shapes, size=(samples, 3))
        else:
            sums = [sum(correlated(rng, samples, time) ** 2 for _ in range(int(2 * s))) for s in shapes]
            parts = kt / 2 * np.transpose(sums)
        if self.ensemble == "nve":
            parts *= self.capacity * kt / parts.sum(axis=1, keepdims=True)
        static, g = self.ground(volume) + 5 * self.n, 2 * self.gammas
        energy = (self.ground(volume) + self.capacity * kt) / self.n
        return {
            "kinetic_energy": parts[:, 2],
            "potential_energy": self.ground(volume) + parts[:, :2].sum(axis=1),
            "virial": 2 * static + parts[:, :2] @ g,
            "hypervirial": 6 * static + parts[:, :2] @ (g * (g + 1)),
            "volume": volume,
            "target_temperature": kt / BOLTZMANN if self.ensemble == "nvt" else np.nan,
            "target_energy": energy if self.ensemble == "nve" else np.nan,
        }

    def dataset(self, *rungs):
        return dataset(rungs, self.ensemble, self.n, self.freedom)

    def run(self, seed, samples, **state):
        return self.dataset(self.rung(np.random.default_rng(seed), samples, **state))

    def thermo(self, kt=1.0, volume=None, lost=0):
        """From S/k = (capacity - lost) ln(E - U0) + power ln V; the density of states has lost = 1."""
        n, volume = self.n, volume or 1.2 * self.n
        heat, capacity = self.capacity * kt, self.capacity - lost
        potential = self.ground(volume) + self.modes * kt / 2
        kt, static = heat / capacity, self.ground(volume) + 5 * n
        gruneisen = self.power / capacity
        isothermal = (6 * static + self.power * kt) / volume
        adiabatic = (6 * static + self.power * kt * (1 + gruneisen)) / volume
        return {
            "temperature": kt / BOLTZMANN,
            "pressure": (2 * static + self.power * kt) / volume * PRESSURE_FACTOR,
            "energy": (self.ground(volume) + heat) / n,
            "potential_energy": potential / n,
            "heat_capacity": capacity / n,
            "gruneisen": gruneisen,
            "thermal_pressure": self.power * BOLTZMANN / volume * PRESSURE_FACTOR,
            "bulk_modulus_adiabatic": adiabatic * PRESSURE_FACTOR,
            "bulk_modulus_isothermal": isothermal * PRESSURE_FACTOR,
            "heat_capacity_pressure": (capacity + self.power**2 * kt / (volume * isothermal)) / n,
            "thermal_expansion": self.power * BOLTZMANN / (volume * isothermal),
            "sound_speed": np.sqrt(adiabatic * volume / (MASS * n)),
        }


class TwoWells:
    """Particles that each sit in one of two harmonic wells, the upper higher by a gap that grows as 1/V.

    The heat capacity has a Schottky peak, so the ensembles differ at order 1/n. Both are finite sums over
    the number of excited particles.
    """

    def __init__(self, particles, ensemble):
        self.n, self.ensemble, self.modes = particles, ensemble, 3 * particles - 3
        self.freedom = self.modes if ensemble == "nve" else 3 * particles
        self.excited = np.arange(particles + 1)
        self.ways = binom.logpmf(self.excited, particles, 0.97)
        self.volume, self.gap = float(particles), 4.0

    def weights(self, kt):
        """The probability of each number of excited particles, and the heat (nve) or kT (nvt) it leaves."""
        if self.ensemble == "nvt":
            return softmax(self.ways - self.gap * self.excited / kt), np.full(self.n + 1, kt)

        def at(energy):
            heat = np.maximum(energy - self.gap * self.excited, 1e-300)
            return softmax(self.ways + (self.modes - 1) * np.log(heat)), heat

        return at(brentq(lambda energy: np.dot(*at(energy)) / self.modes - kt, 1e-3, 100 * self.n))

    def rung(self, rng, samples, kt):
        weights, heat = self.weights(kt)
        excited = rng.choice(self.excited, samples, p=weights)
        parts = rng.gamma([self.modes / 2, self.freedom / 2], size=(samples, 2))
        if self.ensemble == "nve":
            parts /= parts.sum(axis=1, keepdims=True)
        parts *= heat[excited, None]
        return {
            "kinetic_energy": parts[:, 1],
            "potential_energy": parts[:, 0] + self.gap * excited,
            "virial": self.gap * excited,
            "hypervirial": 2 * self.gap * excited,
            "volume": self.volume,
            "target_temperature": kt / BOLTZMANN,
        }

    def run(self, seed, samples, *kts):
        rng = np.random.default_rng(seed)
        return dataset([self.rung(rng, samples, kt) for kt in kts], self.ensemble, self.n, self.freedom)

    def averages(self, kt):
        upper = self.gap * self.weights(kt)[0] @ self.excited
        return {
            "potential_energy": (upper + self.modes * kt / 2) / self.n,
            "energy": (upper + (self.modes + self.freedom) * kt / 2) / self.n,
            "pressure": (self.n * kt + upper) / self.volume * PRESSURE_FACTOR,
        }

    def responses(self, kt):
        return {
            "heat_capacity": slope(lambda t: self.averages(t)["energy"], kt),
            "thermal_pressure": slope(lambda t: self.averages(t)["pressure"], kt) * BOLTZMANN,
        }


class Strained:
    """A harmonic solid under any strain e (Voigt, engineering shears), with modes in families m:

        U = s.e + e.A.e / 2 + sum_m q_m^2 exp(g_m.e + e.h.e / 2)

    Its free energy and adiabat are known, and `elastic` differentiates them numerically.
    """

    FAMILIES = 6

    def __init__(self, particles, ensemble, stiffness, stress, couplings):
        self.n, self.ensemble, self.volume = particles, ensemble, 1.3 * particles
        self.modes = 3 * particles - 3
        self.freedom = self.modes if ensemble == "nve" else 3 * particles
        self.capacity = (self.modes + self.freedom) / 2
        self.a, self.s, self.g = self.volume * stiffness, self.volume * stress, couplings
        self.h = 2 * np.eye(6)

    def run(self, seed, samples, kt=1.0, lattice="", **scalars):
        shapes = [*[self.modes / 2 / self.FAMILIES] * self.FAMILIES, self.freedom / 2]
        parts = kt * np.random.default_rng(seed).gamma(shapes, size=(samples, len(shapes)))
        if self.ensemble == "nve":
            parts *= self.capacity * kt / parts.sum(axis=1, keepdims=True)
        modes = parts[:, :-1]
        gradient = self.s + modes @ self.g
        born = self.a + np.tensordot(modes, self.g[:, :, None] * self.g[:, None, :] + self.h, 1)
        virial = -gradient[:, :3].sum(axis=1) / 3  # a uniform strain is e = (V^(2/3) - 1) / 2
        rung = {
            "kinetic_energy": parts[:, -1],
            "potential_energy": modes.sum(axis=1),
            "virial": virial,
            "hypervirial": born[:, :3, :3].sum(axis=(1, 2)) / 9 + virial / 3,
            "strain_gradient": gradient,
            "born": born[:, *np.triu_indices(6)],
            "volume": self.volume,
            "target_temperature": kt / BOLTZMANN,
        }
        return dataset([rung | scalars], self.ensemble, self.n, self.freedom, lattice)

    def elastic(self, kt=1.0):
        def entropy(e):
            metric = np.eye(3) + np.array([[2 * e[0], e[5], e[4]], [e[5], 2 * e[1], e[3]], [e[4], e[3], 2 * e[2]]])
            softening = self.g.mean(axis=0) @ e + e @ self.h @ e / 2
            return self.n / 2 * np.log(np.linalg.det(metric)) - self.modes / 2 * softening

        def static(e):
            return self.s @ e + e @ self.a @ e / 2

        potentials = {
            "isothermal": lambda e: static(e) - kt * entropy(e),
            "adiabatic": lambda e: static(e) + self.capacity * kt * np.exp(-entropy(e) / self.capacity),
        }
        unit, scale = np.eye(6), PRESSURE_FACTOR / self.volume

        def along(function, i):
            return lambda e: slope(lambda x: function(e + x * unit[i]), 0.0)

        expected = {
            f"stress_{axes}": scale * along(potentials["isothermal"], i)(np.zeros(6))
            for i, axes in enumerate(("xx", "yy", "zz", "yz", "xz", "xy"))
        }
        for kind, potential in potentials.items():
            for i, j in zip(*np.triu_indices(6), strict=True):
                expected[f"c{i + 1}{j + 1}_{kind}"] = scale * along(along(potential, i), j)(np.zeros(6))
        return expected
