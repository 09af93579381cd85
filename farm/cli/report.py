"""The command that writes a report."""

import sys
from typing import Annotated

import typer

from .options import StoreArgument


def report(
    store: StoreArgument,
    out: Annotated[str, typer.Option(metavar="FILE", help="The page to write.")] = "report.html",
    figures: Annotated[str | None, typer.Option(metavar="DIR", help="Also save each figure here, as PDF.")] = None,
) -> None:
    """Write a web page with the verdict, tables and figures, also of a live run."""
    from ..reports import reporting

    print(f"Wrote {reporting.report(store, out, figures=figures)}.", file=sys.stderr)


COMMANDS = (report,)
