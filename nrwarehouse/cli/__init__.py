"""The `nrw` command. It parses options and prints tables; the work is the Warehouse's."""

import os
import sys

from nrwarehouse.cli import browse, estimate, load, messages, results, study
from nrwarehouse.cli.common import new_app
from nrwarehouse.errors import NrwError

app = new_app(
    "A survey data warehouse: load surveys and margins, estimate, and query the results with SQL."
)
app.callback()(browse.version)
app.command()(estimate.demo)
app.add_typer(load.app, name="load")
app.command()(load.derive)
app.command()(estimate.check)
app.command()(estimate.estimate)
app.command()(estimate.regress)
app.command()(estimate.rerun)
app.command()(results.compare)
app.command()(results.weights)
app.command()(results.impute)
app.command()(results.report)
app.command()(study.study)
app.command()(browse.sql)
app.command("list")(browse.list_contents)
app.command()(browse.show)
app.command()(browse.drop)


def main() -> None:
    try:
        with messages.on_standard_error():
            app(prog_name="nrw")
    except NrwError as error:
        messages.refuse(str(error))
    except MemoryError:
        messages.refuse("The machine ran out of memory. Use fewer terms, outcomes or replicates.")
    except OSError as error:
        messages.refuse(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}.")
    except Exception as error:
        if os.environ.get("NRW_DEBUG"):
            raise
        messages.refuse(
            f"This is a fault in nrwarehouse ({type(error).__name__}: {error}). Nothing was "
            "changed. Set NRW_DEBUG=1 to see where it arose."
        )
    sys.exit(1)
