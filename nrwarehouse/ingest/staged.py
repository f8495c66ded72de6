"""What every reader returns, and what they share."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from nrwarehouse.errors import NrwError, listed
from nrwarehouse.sqltext import identifier, literal


@dataclass(frozen=True)
class Staged:
    select: str
    """A query that gives the source's rows. It holds until the command ends."""
    source: str


def path_literal(path: Path) -> str:
    """A path as DuckDB must be given it: unescaped, w[1].csv would read w1.csv."""
    return literal(re.sub(r"([*?\[])", r"[\1]", path.absolute().as_posix()))


def check_names(names: Sequence[str], source: str) -> None:
    counts = Counter(name.casefold() for name in names)
    if repeated := [repr(name) for name in names if counts[name.casefold()] > 1]:
        raise NrwError(
            f"{source} has columns with the same name: {listed(repeated)}. "
            "Rename them; letter case does not tell names apart."
        )


def tidied(relation: str, types: Mapping[str, str]) -> str:
    """A typed source, with NULL as the only way to be missing."""
    columns = []
    for name, sql_type in types.items():
        column = identifier(name)
        if sql_type in ("FLOAT", "DOUBLE"):
            column = f"CASE WHEN NOT isnan({column}) THEN {column} END"
        elif sql_type == "VARCHAR" or sql_type.startswith("ENUM"):
            column = f"nullif(CAST({column} AS VARCHAR), '')"
        elif sql_type == '"NULL"':
            column = "CAST(NULL AS VARCHAR)"
        columns.append(f"{column} AS {identifier(name)}")
    return f"SELECT {', '.join(columns)} FROM {relation}"
