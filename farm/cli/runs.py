"""The commands that start and watch runs."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import InputError
from .options import ConfigArgument, Format, FormatOption, SetOption, StoreArgument, overrides, show

WorkersOption = Annotated[int | None, typer.Option(help="How many actors. Default: one for each CPU.")]
AddressOption = Annotated[
    str | None, typer.Option(metavar="RAY", help="A cluster to join: HOST:6379, ray://HOST:10001 or auto.")
]


def run(
    config: ConfigArgument,
    out: Annotated[
        str | None, typer.Option(metavar="STORE", help="The folder or URL to write, resume or extend.")
    ] = None,
    workers: WorkersOption = None,
    address: AddressOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it costs on this machine.")] = False,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Run or resume a ladder, then print its thermodynamics."""
    from ..config.loading import load_config

    load_config(config, overrides(settings))  # most mistakes show before the slow imports
    if dry_run:
        from ..costs import estimate

        show(estimate.dry_run(config, out, workers=workers, overrides=overrides(settings)), form, "run")
        return
    if out is None:
        raise InputError("--out: missing. Name the store to write, or see what the run costs with --dry-run.")

    from ... import analysis
    from .. import running
    from ..store import reader

    try:
        dataset = running.run(
            config, out, workers=workers, address=address, overrides=overrides(settings), progress=True
        )
    except (KeyboardInterrupt, SystemExit) as stop:
        print("Stopped. What was committed is kept; the same command resumes.", file=sys.stderr)
        # Inside a call of Ray's, the exit that SIGTERM causes loses its status.
        raise typer.Exit(128 + (signal.SIGTERM if isinstance(stop, SystemExit) else signal.SIGINT)) from None
    show(analysis.thermo(dataset), form)
    verdicts = reader.status(out)
    for rung, note in enumerate(verdicts["note"].values):
        if note:
            print(f"rung {rung}: {note}", file=sys.stderr)
    raise typer.Exit(int((verdicts["phase"] != "done").any()))


def status(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show each rung's progress and verdict, also of a live run."""
    from ..store import reader

    show(reader.status(store), form)


def submit(
    config: ConfigArgument,
    address: Annotated[str, typer.Option(metavar="URL", help="The cluster's dashboard, such as http://HOST:8265.")],
    out: Annotated[str, typer.Option(metavar="STORE", help="An absolute path on the head node, or a URL.")],
    wait: Annotated[bool, typer.Option("--wait", help="Follow the log, and exit with the job's status.")] = False,
    workers: WorkersOption = None,
    settings: SetOption = None,
    variables: Annotated[
        list[str] | None, typer.Option("--env", metavar="NAME[=VALUE]", help="Set or pass on a variable for the job.")
    ] = None,
) -> None:
    """Send a run to a Ray cluster as a job, and print the job's id."""
    from ..actors import submission

    values = {}
    for name, equals, value in (text.partition("=") for text in variables or []):
        if not equals and name not in os.environ:
            raise InputError(f"--env: {name} is not set here. Set it, or give {name}=VALUE.")
        values[name] = value if equals else os.environ[name]
    job = submission.submit(
        config, out, address=address, workers=workers, overrides=overrides(settings), variables=values
    )
    print(job.id, flush=True)
    try:
        raise typer.Exit(job.wait(sys.stdout) if wait else 0)
    except (KeyboardInterrupt, SystemExit):
        print(f"The job goes on. To end it: ray job stop --address {address} {job.id}", file=sys.stderr)
        raise


def scale(
    config: ConfigArgument,
    workers: Annotated[str, typer.Option(metavar="1,2,...", help="The counts of workers to time.")],
    weak: Annotated[bool, typer.Option("--weak", help="Give each worker a copy of the ladder.")] = False,
    address: AddressOption = None,
    repeats: Annotated[int, typer.Option(help="Timings of each count, whose spread gives the errors.")] = 3,
    idle: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Have each block wait so long in place of computing.")
    ] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The figure: PNG, PDF or SVG.")] = Path("scaling.png"),
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Time a ladder's production with different numbers of workers."""
    try:
        counts = [int(word) for word in workers.split(",")]
    except ValueError:
        raise InputError(f"--workers: give whole numbers with commas between, such as 1,2,4; got {workers}.") from None
    if plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir():
        raise InputError(f"--plot: {plot} must end in .png, .pdf or .svg, in a folder that exists.")

    from ..costs import scaling
    from ..costs.scaling_figure import plot_scaling

    changes = overrides(settings)
    table = scaling.scale(
        config, counts, weak=weak, address=address, repeats=repeats, idle=idle, overrides=changes, progress=True
    )
    show(table, form, "workers")
    try:
        plot_scaling(table).savefig(plot, dpi=150)
    except OSError as error:
        raise InputError(f"--plot: cannot write {plot}: {error.strerror}.") from None
    print(f"The figure is {plot}.", file=sys.stderr)


COMMANDS = (run, status, submit, scale)
