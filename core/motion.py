"""The motion of a system as a whole: its momentum and angular momentum, and the energy in them."""

import math
from typing import Any

import numpy as np

from .ensemble import Ensemble
from .kernels.jit import inlined, kernel, light
from .system import System

# What `moments` finds: the centre of mass, its velocity, L, the inverse of I times L, and det I.
MOMENTS = 13
CENTRE, VELOCITY, SPIN, TURNING, DETERMINANT = 0, 3, 6, 9, 12


@inlined
def _cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _origin(pivot: np.ndarray, found: np.ndarray) -> Any:
    return (found[0], found[1], found[2]) if math.isnan(pivot[0]) else (pivot[0], pivot[1], pivot[2])


@inlined
def _arm(x: np.ndarray, i: int, origin: Any) -> Any:
    return x[i, 0] - origin[0], x[i, 1] - origin[1], x[i, 2] - origin[2]


@light
def _turning(x: np.ndarray, mass: np.ndarray, origin: Any, spin: Any) -> Any:
    """The angular velocity with which a rigid body would have this angular momentum, and det I."""
    xx = yy = zz = yz = xz = xy = 0.0
    for i in range(len(mass)):
        (a, b, c), m = _arm(x, i, origin), mass[i]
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
    whole = cx = cy = cz = vx = vy = vz = lx = ly = lz = 0.0
    for i in range(len(mass)):
        m, whole = mass[i], whole + mass[i]
        cx, cy, cz = cx + m * x[i, 0], cy + m * x[i, 1], cz + m * x[i, 2]
        vx, vy, vz = vx + m * v[i, 0], vy + m * v[i, 1], vz + m * v[i, 2]
    for k, weighted in enumerate((cx, cy, cz, vx, vy, vz)):
        out[CENTRE + k] = weighted * (1 / whole)
    origin = _origin(pivot, out)
    for i in range(len(mass)):
        a, b, c = _cross(_arm(x, i, origin), (v[i, 0], v[i, 1], v[i, 2]))
        lx, ly, lz = lx + mass[i] * a, ly + mass[i] * b, lz + mass[i] * c
    out[SPIN], out[SPIN + 1], out[SPIN + 2] = lx, ly, lz
    (out[TURNING], out[TURNING + 1], out[TURNING + 2]), out[DETERMINANT] = _turning(x, mass, origin, (lx, ly, lz))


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
    spin, origin = (fixed[1, 0], fixed[1, 1], fixed[1, 2]), _origin(pivot, spare)
    wanted = _turning(x, mass, origin, spin)[0] if rotates else (0.0, 0.0, 0.0)
    twice = 0.0
    for i in range(len(mass)):
        rigid = _cross((spare[TURNING], spare[TURNING + 1], spare[TURNING + 2]), _arm(x, i, origin))
        for axis in range(3):
            v[i, axis] -= (spare[VELOCITY + axis] if translates else 0.0) + (rigid[axis] if rotates else 0.0)
            twice += mass[i] * v[i, axis] ** 2
    scale = 1.0 if math.isnan(kinetic) or twice == 0 else math.sqrt(2 * kinetic / twice)
    for i in range(len(mass)):
        rigid = _cross(wanted, _arm(x, i, origin))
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


_SERIES = (
    "kinetic_energy",
    "translational_energy",
    "rotational_energy",
    "log_inertia",
    "momentum_error",
    "angular_momentum_error",
    "centre_error",
)


@kernel
def _series(
    kinetic: np.ndarray, found: np.ndarray, times: np.ndarray, fixed: np.ndarray,
    mass: float, count: int, spacing: float, out: np.ndarray,
) -> None:  # fmt: skip
    """_SERIES, but for the logarithm of det I and its share in the size of L."""
    for k in range(len(kinetic)):
        moving = turning = slip = twist = away = 0.0
        for axis in range(3):
            velocity, spin = found[k, VELOCITY + axis], found[k, SPIN + axis]
            moving, turning = moving + mass * velocity**2 / 2, turning + spin * found[k, TURNING + axis] / 2
            slip, twist = slip + (velocity - fixed[0, axis]) ** 2, twist + (spin - fixed[1, axis]) ** 2
            away += (found[k, CENTRE + axis] - times[k] * fixed[0, axis]) ** 2
        coldness = 3 * count / (2 * kinetic[k] + 1e-300)
        out[0, k] = kinetic[k] - (0.0 if math.isnan(slip) else moving) - (0.0 if math.isnan(twist) else turning)
        out[1, k], out[2, k], out[3, k] = moving, turning, found[k, DETERMINANT]
        out[4, k], out[5, k] = math.sqrt(slip * mass * coldness), math.sqrt(twist * coldness)
        out[6, k] = math.sqrt(away) / spacing


def motion_series(
    system: System, ensemble: Ensemble, kinetic: np.ndarray, found: np.ndarray, times: np.ndarray
) -> dict[str, np.ndarray]:
    """From whole kinetic energies and rows of MOMENTS: K less the fixed motion, and how well that is kept.

    The errors are in units of each quantity's thermal size. A free cluster starts centred on the origin.
    """
    fixed, out = fixed_motion(system, ensemble), np.empty((len(_SERIES), len(kinetic)))
    _series(kinetic, found, times, fixed, system.particle_masses.sum(), system.particles, system.spacing, out)
    turns = system.boundary in ("free", "sphere") and system.particles > 2
    if turns:
        np.log(out[3], out=out[3])
        out[5] *= np.exp(out[3] / -6)  # the root of a mean moment of inertia
    centred = ensemble.fixed_centre and ensemble.fixed_momentum
    kept = True, True, turns, turns, ensemble.fixed_momentum, ensemble.fixed_angular_momentum, centred
    return {name: values for name, values, keep in zip(_SERIES, out, kept, strict=True) if keep}
