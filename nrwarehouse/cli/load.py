"""nrw load survey, nrw load margins."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nrwarehouse.cli.common import Database, Format, Replace, new_app, taking
from nrwarehouse.cli.render import print_rows
from nrwarehouse.load_options import MarginOptions, SurveyOptions
from nrwarehouse.warehouse import Warehouse

app = new_app("Load a survey or a set of margins.")
File = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or Parquet file.")]
Name = Annotated[str, typer.Option("--name", metavar="NAME", help="What to call it.")]


@app.command()
@taking(SurveyOptions)
def survey(
    file: File,
    name: Name,
    *,
    replace: Replace = False,
    format: Format = "table",
    db: Database = None,
    **options: Any,
) -> None:
    """Load a file with a row for each sampled unit, responding or not.

    Example: nrw load survey schools.csv --name schools --responded responded --weight wt
    """
    loaded = Warehouse(db).load_survey(file, name=name, replace=replace, **options)
    print_rows(loaded, format, hide=("source", "fingerprint", "loaded_at"))


@app.command()
@taking(MarginOptions)
def margins(
    file: File,
    name: Name,
    *,
    replace: Replace = False,
    format: Format = "table",
    db: Database = None,
    **options: Any,
) -> None:
    """Load population counts or shares: rows of variable, level and count, or a joint table.

    Example: nrw load margins margins.csv --name census
    """
    print_rows(Warehouse(db).load_margins(file, name=name, replace=replace, **options), format)
