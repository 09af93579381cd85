"""Arguments and output that the commands share."""

from enum import StrEnum
from typing import Annotated, Any

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="The folder that a run wrote.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the table.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a key of the config. No VALUE removes it."),
]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from ..config.loading import parse_override

    return dict(map(parse_override, settings or []))


def show(result: Any, form: Format, dimension: str = "rung", lists: tuple[str, ...] = ()) -> None:
    from . import tables

    tables.show(result, dimension, form, lists)
