"""The figure of a scaling study."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure


def plot_scaling(table: xr.Dataset) -> Figure:
    """Speed-up, efficiency and the split of the workers' time, from the table that `scale` gives."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    speedup, efficiency, split = figure.subplots(1, 3)
    workers, labels = table["workers"].values, [str(count) for count in table["workers"].values]
    for axes, name, ideal in ((speedup, "speedup", workers), (efficiency, "efficiency", np.ones(len(workers)))):
        axes.plot(workers, ideal, "--", color="grey", label="ideal")
        axes.errorbar(workers, table[name], table[f"{name}_err"].fillna(0), fmt="o-", capsize=3, label="measured")
        axes.set_xscale("log")
        axes.set_xticks(workers, labels)
    speedup.set(yscale="log", ylabel="speed-up")
    speedup.set_yticks(workers, labels)
    speedup.legend()
    efficiency.set(ylabel="efficiency", ylim=(0, None))
    below = np.zeros(len(workers))
    for name in ("compute", "waiting", "writing"):
        split.bar(labels, table[name], bottom=below, label=name)
        below = below + table[name].values
    split.set(ylabel="share of the workers' time", ylim=(0, 1))
    split.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in (speedup, efficiency, split):
        axes.set_xlabel("workers")
        axes.minorticks_off()
    figure.suptitle(f"{table.attrs['scaling'].capitalize()} scaling")
    return figure
