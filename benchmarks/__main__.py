"""`make bench`: every ratio from one run, as a Markdown table. Name some parts to run only those."""

import sys

from . import gromacs_races, hard_spheres, inga, lammps_races, peak, shares, sizes, whole_runs

PARTS = {
    "liquids": lammps_races.liquids,
    "gromacs": gromacs_races.measure,
    "clusters": lammps_races.clusters,
    "sodium": lammps_races.sodium,
    "solid": lammps_races.solid,
    "hard-spheres": hard_spheres.measure,
    "peak": peak.measure,
    "profile": shares.measure,
    "particles": sizes.particles,
    "threads": sizes.threads,
    "start-to-table": whole_runs.start_to_table,
    "efficiency": whole_runs.efficiency,
    "analysis": sizes.analysis,
    "inga": lambda: inga.measure(lammps_races.liquid_step_seconds()),
    "start-up": sizes.start_up,
}


def line(row):
    """A row has a `target` to reach, or a `limit` to stay under, or neither."""
    ratio, target, limit = row.get("ratio"), row.get("target"), row.get("limit")
    missed = (target and ratio < target) or (limit and ratio > limit)
    goal = f"at least {target:g}" if target else f"at most {limit:g}" if limit else ""
    spread = "{:.3g} to {:.3g}".format(*row["range"]) if "range" in row else ""
    cells = (
        row["work"],
        "" if ratio is None else f"{ratio:.3g}",
        spread,
        goal + ": missed" * bool(missed),
        row.get("detail", ""),
    )
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown: {', '.join(unknown)}. The parts are {', '.join(PARTS)}.")
    print("| work | result | range | target | detail |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or PARTS:
        print(*map(line, PARTS[name]()), sep="\n", flush=True)
