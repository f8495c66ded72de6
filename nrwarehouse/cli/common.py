"""Options that several commands take."""

import dataclasses
import inspect
import types
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from nrwarehouse.options import OptionSet

Command = TypeVar("Command", bound=Callable[..., None])
FormatName = Literal["table", "csv", "json"]

Database = Annotated[
    Path | None,
    typer.Option(
        "--db", metavar="PATH", help="The warehouse. By default $NRW_DB, else warehouse.duckdb."
    ),
]
Format = Annotated[FormatName, typer.Option("--format", help="How to print the rows.")]
Replace = Annotated[bool, typer.Option("--replace", help="Overwrite what has this name.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A stored run.")]
Survey = Annotated[str, typer.Argument(metavar="SURVEY", help="A loaded survey.")]


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )


def taking(options: type[OptionSet], without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Offer the fields of an option set in place of a command's `**options`."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        added = [_parameter(f) for f in dataclasses.fields(options) if f.name not in without]
        arguments = [p for p in own if p.kind is not p.KEYWORD_ONLY]
        keywords = [p for p in own if p.kind is p.KEYWORD_ONLY]
        command.__signature__ = inspect.Signature(arguments + added + keywords)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(field: dataclasses.Field[Any]) -> inspect.Parameter:
    described = field.metadata
    option = typer.Option(
        *described["flags"],
        metavar=described["metavar"],
        help=described["help"],
        rich_help_panel=described["panel"],
    )
    kind: Any = field.type
    kind = kind | None if isinstance(kind, types.GenericAlias) else kind
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )
