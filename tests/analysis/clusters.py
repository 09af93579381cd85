"""Clusters that can be sampled exactly, and whose phase volume is known absolutely."""

from functools import cache

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from analysis.solvable import BOLTZMANN, MASS, dataset

PLANCK = 0.7


def freedom(particles, fixed):
    return 3 * (particles - ("P" in fixed) - ("L" in fixed))


def cluster(rungs, ensemble, particles, fixed="PLR", **attrs):
    """A free cluster without a container."""
    run = dataset([rung | {"volume": np.nan} for rung in rungs], ensemble, particles, freedom(particles, fixed))
    flags = {"fixed_momentum": "P" in fixed, "fixed_angular_momentum": "L" in fixed, "fixed_centre": True}
    return run.assign_attrs(boundary="free", planck=PLANCK, **{k: int(v) for k, v in flags.items()}, **attrs)


def assert_within(table, name, expected, sigmas=4.0, floor=1e-9):
    found, error = table[name].values, table[f"{name}_err"].values
    assert (abs(found - expected) <= sigmas * error + floor).all(), (name, found - expected, error)


class Wells:
    """A cluster with P, L and R fixed and Omega = A sum_j w_j (E - U_j)^(d_j + f/2) / Gamma(d_j + f/2 + 1).

    The first term is the harmonic minimum, two more make it anharmonic, and the last is a liquid.
    """

    def __init__(self, particles=13, liquid=(9.0, 24.0), anharmonic=2.0):
        self.n, self.f, self.ground, self.symmetry = particles, 3 * particles - 6, -44.0, 120
        self.modes = np.linspace(5, 20, self.f)
        terms = [(0, 0, 0), *((0, k, k * np.log(anharmonic) - gammaln(k + 1)) for k in (1, 2) if anharmonic)]
        terms += [(liquid[0], 0, liquid[1])] if liquid else []
        gaps, extra, self.ln_weights = np.transpose(terms)
        self.floors, self.shapes = self.ground + gaps, self.f / 2 + extra
        # Umirzakov's E^N / N! prod(hbar omega), times orientations, mirror images and the six constraints' h.
        self.ln_prefactor = -np.log(PLANCK / (2 * np.pi) * self.modes).sum()
        self.ln_prefactor += np.log(8 * np.pi**2 * 2 / self.symmetry / PLANCK**6)

    def terms(self, energy, derivative=0):
        power, heat = self.shapes + self.f / 2 - derivative, np.maximum(np.subtract.outer(energy, self.floors), 1e-300)
        return self.ln_prefactor + self.ln_weights + power * np.log(heat) - gammaln(power + 1)

    def ln_volume(self, energy, derivative=0):
        return logsumexp(self.terms(energy, derivative), axis=-1)

    def microcanonical(self, energy):
        """kT and k/C_V."""
        volume, density, second = (self.ln_volume(energy, order) for order in range(3))
        return np.exp(volume - density), 1 - np.exp(volume + second - 2 * density)

    def canonical_terms(self, kt):
        kt = np.asarray(kt)[..., None]
        return self.ln_prefactor + self.ln_weights + (self.shapes + self.f / 2) * np.log(kt) - self.floors / kt

    def canonical(self, kt):
        """ln Z, E and C_V/k."""
        terms, kt = self.canonical_terms(kt), np.asarray(kt)
        weights, powers = softmax(terms, axis=-1), self.shapes + self.f / 2
        energies = self.floors + powers * kt[..., None]
        energy = (weights * energies).sum(axis=-1)
        capacity = ((weights * energies**2).sum(axis=-1) - energy**2) / kt**2 + weights @ powers
        return logsumexp(terms, axis=-1), energy, capacity

    def rung(self, rng, samples, ensemble, place, repeat=1):
        """`place` is the total energy or kT. Each sample lasts a random time, of mean `repeat`."""
        weights = softmax(self.terms(place, 1) if ensemble == "nve" else self.canonical_terms(place))
        well = rng.choice(len(weights), samples, p=weights)
        parts = np.array([rng.gamma(self.shapes[well]), rng.gamma(self.f / 2, size=samples)])
        parts *= (place - self.floors[well]) / parts.sum(axis=0) if ensemble == "nve" else place
        held = np.cumsum(rng.random(samples) < 1 / repeat) % samples
        return {
            "kinetic_energy": parts[1, held],
            "potential_energy": (self.floors[well] + parts[0])[held],
            "target_temperature": place / BOLTZMANN if ensemble == "nvt" else np.nan,
        }

    def dataset(self, rungs, ensemble):
        minimum = {"minimum_energy": self.ground, "minimum_log_inertia": 1.0, "symmetry_order": self.symmetry}
        return cluster(rungs, ensemble, self.n, **minimum).assign(normal_modes=("mode", self.modes))

    def run(self, seed, samples, ensemble="nve", places=None, repeat=1):
        rng = np.random.default_rng(seed)
        if places is None:
            places = self.ground + np.geomspace(2, 28, 16) if ensemble == "nve" else np.geomspace(0.06, 0.6, 12)
        return self.dataset([self.rung(rng, samples, ensemble, place, repeat) for place in places], ensemble)


class Triangle:
    """Three particles joined by springs of unit length. Everything is an integral over the three distances."""

    STIFFNESS, ROOM = 40.0, 30.0

    @classmethod
    def describe(cls, sides):
        """U, the principal moments, and the density of configurations with the centre of mass fixed."""
        a, b, c = sides
        area_squared = (a + b + c) * (b + c - a) * (a + c - b) * (a + b - c) / 16
        exists = area_squared > 1e-9
        trace, product = MASS * (sides**2).sum(axis=0) / 3, 4 * MASS**2 * np.where(exists, area_squared, 1e-9) / 3
        gap = np.sqrt(np.maximum(trace**2 / 4 - product, 0))
        moments = np.array([trace, trace / 2 + gap, trace / 2 - gap])
        return cls.STIFFNESS / 2 * ((sides - 1) ** 2).sum(axis=0), moments, 8 * np.pi**2 * a * b * c * exists

    @classmethod
    def ln_volume(cls, energy, fixed):
        """Umirzakov's equation 2 at L = 0, with the Gaussian integrals over P and L done where they are free."""
        # The stretches lie in a ball; its radius is sin(angle) of the largest, which smooths the edge.
        nodes, weights = np.polynomial.legendre.leggauss(16)
        angle, height, turn = np.meshgrid((nodes + 1) * np.pi / 4, nodes, np.arange(16) * np.pi / 8, indexing="ij")
        largest, across = np.sqrt(2 * energy / cls.STIFFNESS), np.sqrt(1 - height**2)
        sides = 1 + largest * np.sin(angle) * np.array([across * np.cos(turn), across * np.sin(turn), height])
        cells = np.outer(weights, weights)[..., None] * np.pi**2 / 32 * largest**3 * np.sin(angle) ** 2 * np.cos(angle)
        potential, moments, density = cls.describe(sides)
        total, f = 3 * MASS, freedom(3, fixed)
        factor = MASS**4.5 / ((2 * np.pi) ** 3 * total**1.5 * (PLANCK**2 / (2 * np.pi)) ** 4.5) / 6
        factor = factor / np.sqrt(moments.prod(axis=0))
        factor *= 1 if "P" in fixed else (2 * np.pi * total) ** 1.5
        if fixed == "L":
            factor *= np.sqrt(moments.prod(axis=0)) * cls.over_centres(moments)
        else:
            factor *= 1 if "L" in fixed else (2 * np.pi) ** 1.5 * np.sqrt(moments.prod(axis=0))
            factor *= 1 if "R" in fixed else cls.ROOM
        return np.log((cells * density * factor * (energy - potential) ** (f / 2)).sum()) - gammaln(f / 2 + 1)

    @classmethod
    def over_centres(cls, moments):
        """The integral of det(I about the origin)^(-1/2) over centres of mass in a sphere, point by point."""
        centres, weights = _octant(np.cbrt(3 * cls.ROOM / (4 * np.pi)))
        total = 0
        for centre, weight in zip(centres, weights, strict=True):
            (xx, xy, xz), (_, yy, yz), (_, _, zz) = 3 * MASS * (centre @ centre * np.eye(3) - np.outer(centre, centre))
            xx, yy, zz = xx + moments[0], yy + moments[1], zz + moments[2]
            total += weight / np.sqrt(xx * yy * zz + 2 * xy * xz * yz - xx * yz**2 - yy * xz**2 - zz * xy**2)
        return total

    @classmethod
    def rung(cls, rng, samples, ensemble, place, fixed, spin=0.0):
        """Drawn as oscillators, then thinned to the true weight. A spin points in any direction in the body."""
        f, count = freedom(3, fixed), 12 * samples
        stretches, kinetic = rng.normal(size=(3, count)), rng.gamma(f / 2, size=count)
        kt = place if ensemble == "nvt" else place / (kinetic + (stretches**2).sum(axis=0) / 2)
        sides, kinetic = 1 + stretches * np.sqrt(kt / cls.STIFFNESS), kinetic * kt
        potential, moments, weight = cls.describe(sides)
        axis = rng.normal(size=(3, count)) ** 2
        rotation = spin**2 / 2 * (axis / moments).sum(axis=0) / axis.sum(axis=0)
        weight = weight * (moments.prod(axis=0) ** -0.5 if "L" in fixed else 1)
        if ensemble == "nve":
            weight *= np.maximum(1 - rotation / kinetic, 0) ** (f / 2 - 1)
            kinetic = kinetic - rotation
        else:
            weight *= np.exp(-rotation / kt)
        kept = np.flatnonzero(rng.random(count) * weight.max() < weight)[:samples]
        assert len(kept) == samples
        a, b, c = sides[:, kept]
        x, positions = (a**2 + b**2 - c**2) / (2 * a), np.zeros((samples, 3, 3))
        positions[:, 1, 0], positions[:, 2, 0], positions[:, 2, 1] = a, x, np.sqrt(b**2 - x**2)
        return {
            "kinetic_energy": kinetic[kept],
            "potential_energy": potential[kept],
            "rotational_energy": rotation[kept],
            "log_inertia": np.log(moments[:, kept]).sum(axis=0),
            "target_temperature": place / BOLTZMANN if ensemble == "nvt" else np.nan,
        }, positions

    @classmethod
    def run(cls, seed, samples, ensemble, places, fixed="PLR", spin=0.0, every=1):
        rng = np.random.default_rng(seed)
        rungs, positions = zip(*(cls.rung(rng, samples, ensemble, x, fixed, spin) for x in places), strict=True)
        minimum = {"minimum_energy": 0.0, "minimum_log_inertia": np.log(MASS**3 / 4), "symmetry_order": 12}
        return cluster(rungs, ensemble, 3, fixed, angular_momentum=[0, 0, spin], frame_every=every, **minimum).assign(
            normal_modes=("mode", np.sqrt(cls.STIFFNESS / MASS * np.array([1.5, 1.5, 3]))),
            positions=(("rung", "frame", "particle", "axis"), np.array(positions)[:, every - 1 :: every]),
        )


@cache
def _octant(radius):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    r, z, turn = (x.ravel() for x in np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij"))
    across = np.sqrt(1 - z**2)
    points = radius * r * np.array([across * np.cos(turn * np.pi / 2), across * np.sin(turn * np.pi / 2), z])
    return points.T, np.einsum("i,j,k", weights, weights, weights).ravel() * radius**3 * r**2 * np.pi / 2


def square_well(seed, samples, energies, ln_counts, freedom=12):
    """A hard-core run whose U = -k has the weight exp(ln_counts[k]), and its exact ln Omega."""
    rng, levels, rungs = np.random.default_rng(seed), -np.arange(len(ln_counts), dtype=float), []

    def terms(energy, power):
        return ln_counts + power * np.log(np.maximum(np.subtract.outer(energy, levels), 1e-300))

    for energy in energies:
        u = rng.choice(levels, samples, p=softmax(terms(energy, freedom / 2 - 1)))
        impulses = 2 * (energy - u) / freedom * rng.gamma(3.0, size=samples)
        rungs.append({"kinetic_energy": energy - u, "potential_energy": u, "virial": impulses, "volume": 27.0})
    run = dataset(rungs, "nve", freedom // 3, freedom).assign_attrs(hard_core=1, boundary="box")
    return run, lambda energy: logsumexp(terms(energy, freedom / 2), axis=-1)
