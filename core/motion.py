"""The motion of a system as a whole: its momentum and angular momentum, and the energy in them."""

import math
from typing import Any

import numpy as np

from .ensemble import Ensemble
from .jit import helper, inlined, kernel
from .system import System

# What `moments` finds: the centre of mass, its velocity, L, the inverse of I times L, and det I.
MOMENTS = 13
CENTRE, VELOCITY, SPIN, TURNING, DETERMINANT = 0, 3, 6, 9, 12


@inlined
def _cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _arm(x: np.ndarray, i: int, pivot: np.ndarray, found: np.ndarray) -> Any:
    origin = found if math.isnan(pivot[0]) else pivot
    return x[i, 0] - origin[0], x[i, 1] - origin[1], x[i, 2] - origin[2]


@helper
def _turning(x: np.ndarray, mass: np.ndarray, pivot: np.ndarray, found: np.ndarray, spin: Any) -> Any:
    """The angular velocity with which a rigid body would have this angular momentum, and det I."""
    xx = yy = zz = yz = xz = xy = 0.0
    for i in range(len(mass)):
        (a, b, c), m = _arm(x, i, pivot, found), mass[i]
        xx, yy, zz = xx + m * a * a, yy + m * b * b, zz + m * c * c
        yz, xz, xy = yz + m * b * c, xz + m * a * c, xy + m * a * b
    guard = 1e-14 * (xx + yy + zz)  # a line of particles has no inertia about itself, and no spin either
    rows = (yy + zz + guard, -xy, -xz), (-xy, xx + zz + guard, -yz), (-xz, -yz, xx + yy + guard)
    u, v, w = _cross(rows[1], rows[2]), _cross(rows[2], rows[0]), _cross(rows[0], rows[1])
    determinant = rows[0][0] * u[0] + rows[0][1] * u[1] + rows[0][2] * u[2]
    a, b, c = spin[0] / determinant, spin[1] / determinant, spin[2] / determinant
    return (a * u[0] + b * v[0] + c * w[0], a * u[1] + b * v[1] + c * w[1], a * u[2] + b * v[2] + c * w[2]), determinant


@kernel
def moments(x: np.ndarray, v: np.ndarray, mass: np.ndarray, pivot: np.ndarray, out: np.ndarray) -> None:
    """Fill MOMENTS from arrays (particles, 3). Rotation is about `pivot`, or if that is NaN the centre of mass."""
    for axis in range(3):
        whole = centre = velocity = 0.0
        for i in range(len(mass)):
            whole, centre, velocity = whole + mass[i], centre + mass[i] * x[i, axis], velocity + mass[i] * v[i, axis]
        out[CENTRE + axis], out[VELOCITY + axis] = centre / whole, velocity / whole
    lx = ly = lz = 0.0
    for i in range(len(mass)):
        a, b, c = _cross(_arm(x, i, pivot, out), (v[i, 0], v[i, 1], v[i, 2]))
        lx, ly, lz = lx + mass[i] * a, ly + mass[i] * b, lz + mass[i] * c
    turning, out[DETERMINANT] = _turning(x, mass, pivot, out, (lx, ly, lz))
    for axis in range(3):
        out[SPIN + axis], out[TURNING + axis] = (lx, ly, lz)[axis], turning[axis]


@kernel
def constrain(
    x: np.ndarray,
    v: np.ndarray,
    mass: np.ndarray,
    pivot: np.ndarray,
    fixed: np.ndarray,
    kinetic: float,
    spare: np.ndarray,
) -> float:
    """Give v the velocity fixed[0] and angular momentum fixed[1], and scale the rest to this kinetic energy.

    NaN leaves any of the three as it is. Returns the energy of the fixed rotation. `spare` holds MOMENTS.
    """
    moments(x, v, mass, pivot, spare)
    translates, rotates = not math.isnan(fixed[0, 0]), not math.isnan(fixed[1, 0])
    spin = fixed[1, 0], fixed[1, 1], fixed[1, 2]
    wanted = _turning(x, mass, pivot, spare, spin)[0] if rotates else (0.0, 0.0, 0.0)
    twice = 0.0
    for i in range(len(mass)):
        rigid = _cross((spare[TURNING], spare[TURNING + 1], spare[TURNING + 2]), _arm(x, i, pivot, spare))
        for axis in range(3):
            v[i, axis] -= (spare[VELOCITY + axis] if translates else 0.0) + (rigid[axis] if rotates else 0.0)
            twice += mass[i] * v[i, axis] ** 2
    scale = 1.0 if math.isnan(kinetic) or twice == 0 else math.sqrt(2 * kinetic / twice)
    for i in range(len(mass)):
        rigid = _cross(wanted, _arm(x, i, pivot, spare))
        for axis in range(3):
            v[i, axis] = scale * v[i, axis] + (fixed[0, axis] if translates else 0.0) + rigid[axis]
    return (wanted[0] * spin[0] + wanted[1] * spin[1] + wanted[2] * spin[2]) / 2 if rotates else 0.0


def fixed_motion(system: System, ensemble: Ensemble) -> np.ndarray:
    """The `fixed` of `constrain`."""
    fixed = np.full((2, 3), np.nan)
    if ensemble.fixed_momentum:
        fixed[0] = np.array(system.momentum) / system.particle_masses.sum()
    if ensemble.fixed_angular_momentum:
        fixed[1] = system.angular_momentum
    return fixed


def motion_series(
    system: System, ensemble: Ensemble, kinetic: np.ndarray, found: np.ndarray, times: np.ndarray
) -> dict[str, np.ndarray]:
    """From whole kinetic energies and rows of MOMENTS: K less the fixed motion, and how well that is kept.

    The errors are in units of each quantity's thermal size. A free cluster starts centred on the origin.
    """
    mass = system.particle_masses.sum()
    centre, velocity, spin, turning = (found[:, first : first + 3] for first in (CENTRE, VELOCITY, SPIN, TURNING))
    series = {"translational_energy": mass * np.einsum("ij,ij->i", velocity, velocity) / 2}
    if system.boundary in ("free", "sphere") and system.particles > 2:
        series["rotational_energy"] = np.einsum("ij,ij->i", spin, turning) / 2
        series["log_inertia"] = np.log(found[:, DETERMINANT])
    speed = np.sqrt(2 * kinetic / (3 * system.particles * mass)) + 1e-300
    fixed = fixed_motion(system, ensemble)
    if ensemble.fixed_momentum:
        kinetic = kinetic - series["translational_energy"]
        series["momentum_error"] = np.linalg.norm(velocity - fixed[0], axis=1) / speed
    if ensemble.fixed_angular_momentum:
        kinetic = kinetic - series["rotational_energy"]
        size = speed * np.sqrt(mass * np.cbrt(found[:, DETERMINANT]))
        series["angular_momentum_error"] = np.linalg.norm(spin - fixed[1], axis=1) / size
    if ensemble.fixed_centre and ensemble.fixed_momentum:
        series["centre_error"] = np.linalg.norm(centre - times[:, None] * fixed[0], axis=1) / system.spacing
    return {"kinetic_energy": kinetic, **series}
