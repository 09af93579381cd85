"""The pair loop's share of the core's peak arithmetic rate."""

import numba
import numpy as np

from omegafarm.core.kernels.forces import compute_forces
from omegafarm.core.kernels.lanes import WIDTH, splat, total
from omegafarm.core.replica import trajectory

from .lammps_races import liquid_case
from .timing import race, timed

# For one pair: 6 for the separation with its image, 6 for its square, 7 for the potential, 9 for both forces.
OPERATIONS = 28
CHAINS = 12


@numba.njit(fastmath={"contract"})
def _multiply_and_add(count, x):
    """Independent chains of fused multiply-adds, enough to fill the core's pipelines."""
    a, b, c, d, e, f = splat(x), splat(x + 1), splat(x + 2), splat(x + 3), splat(x + 4), splat(x + 5)
    g, h, i, j, k, m = a + 6.0, b + 6.0, c + 6.0, d + 6.0, e + 6.0, f + 6.0
    for _ in range(1000 * count):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    return total(a + b + c + d + e + f + g + h + i + j + k + m)


def measure():
    case = liquid_case(4000)
    path = trajectory(case.system, case.dynamics, case.state)
    forces = timed(lambda count: [compute_forces(path.particles, path.pairs, path.field) for _ in range(count)])
    loop, chains = map(np.array, race(forces, timed(lambda count: _multiply_and_add(count, 0.5))))
    lanes, peak = WIDTH * path.pairs.first.max(), 2 * WIDTH * CHAINS * 1000 / chains
    inside = path.run(1, 0)[0]["cutoff_energy"][0] / (4 * (2.5**-12 - 2.5**-6))
    shares = OPERATIONS * lanes / loop / peak
    detail = (
        f"peak {np.median(peak) / 1e9:.0f} GFLOP/s; {inside / lanes:.0%} of the lanes hold a pair within the cutoff"
    )
    work = "pair loop, N = 4,000: share of the peak arithmetic rate"
    return [{"work": work, "ratio": np.median(shares), "range": (shares.min(), shares.max()), "detail": detail}]
