"""The phase volume of three Morse particles of unit mass, by quasi-random quadrature of Umirzakov's equations 1-2."""

import numpy as np
from scipy.special import gamma
from scipy.stats import qmc

SIDE, RADIUS, CONTAINER, CUTOFF = 3.2, 1.2, 1.2, 1.6
POTENTIAL = {"kind": "morse", "epsilon": 1.0, "r_min": 1.0, "alpha": 3.0}
SYSTEMS = {
    "periodic": {"side": SIDE},
    "box": {"side": SIDE / 2},
    "sphere": {"radius": RADIUS},
    "free": {"container": CONTAINER},
}


def config(boundary, ladder, spin=0.0, steps=400_000, **run):
    cut = {"cutoff": CUTOFF, "truncation": "force-shift"} if boundary == "periodic" else {}
    return {
        "seed": 1,
        "system": {"particles": 3, "boundary": boundary, "angular_momentum": [0, 0, spin], **SYSTEMS[boundary]},
        "potential": POTENTIAL | cut,
        "ladder": ladder,
        "run": {"timestep": 0.005, "steps": steps, "sample_every": 50, **run},
    }


def _morse(r):
    return (1 - np.exp(3 * (1 - r))) ** 2 - 1


def _directions(u, v):
    z, angle = 2 * u - 1, 2 * np.pi * v
    return np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=-1)


def _configurations(boundary, points):
    """Positions about the origin of L, the volume that each stands for, and the direction of L."""
    if boundary != "free":
        x = points.reshape(-1, 3, 3)
        if boundary == "sphere":
            inside = RADIUS * np.cbrt(x[..., :1]) * _directions(x[..., 1], x[..., 2])
            return inside, (4 * np.pi / 3 * RADIUS**3) ** 3, np.array([[0, 0, 1.0]])
        return x * SYSTEMS[boundary]["side"], SYSTEMS[boundary]["side"] ** 9, None
    # Two bonds and the angle between them, with the centre of mass at the origin.
    (a, b), angle, x = 0.4 + (2 * CONTAINER - 0.4) * points.T[:2], np.pi * points[:, 2], np.zeros((len(points), 3, 3))
    x[:, 1, 0], x[:, 2, 0], x[:, 2, 1] = a, b * np.cos(angle), b * np.sin(angle)
    x -= x.mean(axis=1, keepdims=True)
    volume = 8 * np.pi**3 * (2 * CONTAINER - 0.4) ** 2 * (a * b) ** 2 * np.sin(angle)
    return x, volume * (np.linalg.norm(x, axis=2).max(axis=1) < CONTAINER), _directions(points[:, 3], points[:, 4])


def _ln_volume(boundary, fixed, energies, spin, room, points):
    x, weights, axis = _configurations(boundary, points)
    bonds = x - np.roll(x, 1, axis=1)
    if boundary == "periodic":
        r = np.linalg.norm(bonds - SIDE * np.round(bonds / SIDE), axis=2)
        slope = (_morse(CUTOFF + 1e-6) - _morse(CUTOFF - 1e-6)) / 2e-6
        potential = np.where(r < CUTOFF, _morse(r) - _morse(CUTOFF) - slope * (r - CUTOFF), 0).sum(axis=1)
    else:
        potential = _morse(np.linalg.norm(bonds, axis=2)).sum(axis=1)
    if boundary == "free" and "R" not in fixed:
        weights = weights * room
        if fixed == "L":  # about the middle of the sphere that the centre roams
            x = x + (np.cbrt(3 * room / (4 * np.pi) * points[:, 5:6]) * _directions(*points.T[6:8]))[:, None]
    if "L" in fixed:
        inertia = (x * x).sum(axis=(1, 2))[:, None, None] * np.eye(3) - x.swapaxes(1, 2) @ x
        inertia += 1e-12 * np.eye(3)
        weights = weights / np.sqrt(np.linalg.det(inertia))
        if spin:
            potential = potential + spin**2 / 2 * (axis * np.linalg.solve(inertia, axis[..., None])[..., 0]).sum(axis=1)
    half = (9 - 3 * ("P" in fixed) - 3 * ("L" in fixed)) / 2
    factor = (2 * np.pi) ** half / gamma(half + 1) / 3 ** (1.5 * ("P" in fixed)) / 6
    return np.log([factor * np.mean(weights * np.maximum(energy - potential, 0) ** half) for energy in energies])


def ln_volumes(boundary, fixed, energies, spin=0.0, room=1.0, repeats=8):
    """ln Omega with h = 1 at these total energies, on (repeat, energy). The repeats' scatter gives the error."""
    samples = (qmc.Sobol(9, seed=seed).random_base2(16) for seed in range(repeats))
    return np.array([_ln_volume(boundary, fixed, energies, spin, room, points) for points in samples])


def compare(table, expected, planck=None):
    """Ours and the quadrature's, each with its errors: absolute if Planck's constant is given, else from the first."""
    ours, errors = table["ln_volume"].values, table["ln_volume_err"].values
    expected = expected - 9 * np.log(planck) if planck else expected - expected[:, :1] + ours[0]
    return ours, errors, expected.mean(axis=0), expected.std(axis=0, ddof=1) / np.sqrt(len(expected))


def misses(ours, errors, expected, expected_errors):
    return (ours - expected) / np.hypot(np.hypot(errors, expected_errors), 1e-9)
