"""Writes files: each appears whole or not at all, and never over another without leave."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, listed
from nrwarehouse.inputs import Labels
from nrwarehouse.spreadsheet import FORMULA_START, PLAIN_NUMBER, as_text
from nrwarehouse.sqltext import identifier, is_quantity, literal
from nrwarehouse.store.session import Session

TABLE_SUFFIXES = (".csv", ".parquet", ".sav", ".dta")
_LONGEST_NAME = {".sav": 64, ".dta": 32}


def checked_target(
    out: str | os.PathLike[str], suffixes: tuple[str, ...], replace: bool, warehouse: Path
) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() not in suffixes:
        raise NrwError(f"--out {path} must end in one of: {listed(suffixes)}.")
    if not path.absolute().parent.is_dir():
        raise NrwError(f"The folder {path.parent} does not exist. Make it, or change --out.")
    if path.exists() and warehouse.exists() and path.samefile(warehouse):
        raise NrwError(f"--out {path} is the warehouse itself. Choose another name.")
    if path.exists() and not replace:
        raise NrwError(f"{path} exists. Add --replace to overwrite it, or choose another --out.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which becomes `path` if the block ends well."""
    with tempfile.TemporaryDirectory(dir=path.absolute().parent, prefix=".nrw-") as folder:
        draft = Path(folder) / f"draft{path.suffix.lower()}"
        yield draft
        os.replace(draft, path)  # noqa: PTH105


def write_table(session: Session, select: str, path: Path, labels: Labels) -> None:
    suffix = path.suffix.lower()
    with replacing(path) as draft:
        if suffix in _LONGEST_NAME:
            _write_labelled(session, select, draft, labels)
        else:
            select = _safe_for_spreadsheets(session, select) if suffix == ".csv" else select
            session.duck.execute(f"COPY ({select}) TO {literal(str(draft))} (FORMAT {suffix[1:]})")


def _safe_for_spreadsheets(session: Session, select: str) -> str:
    columns = []
    for name, sql_type in session.types(select).items():
        value = identifier(name)
        if sql_type == "VARCHAR":
            risky = f"regexp_matches({value}, {literal(FORMULA_START)})"
            number = f"regexp_full_match({value}, {literal(PLAIN_NUMBER)})"
            value = f"CASE WHEN {risky} AND NOT {number} THEN '''' || {value} ELSE {value} END"
        columns.append(f"{value} AS {identifier(as_text(name))}")
    return f"SELECT {', '.join(columns)} FROM ({select})"


def _write_labelled(session: Session, select: str, path: Path, labels: Labels) -> None:
    import pyreadstat

    types = session.types(select)
    names = _legal_names(list(types), _LONGEST_NAME[path.suffix])
    numeric = {name for name, kind in types.items() if is_quantity(kind)}
    numeric -= _too_long_for_doubles(session, select, types)
    casts = [
        f"CAST({identifier(name)} AS DOUBLE)"
        if name in numeric
        else f"coalesce(CAST({identifier(name)} AS VARCHAR), '')"
        for name in types
    ]
    frame = session.duck.execute(f"SELECT {', '.join(casts)} FROM ({select})").df()
    frame.columns = list(names.values())
    # Stata labels whole numbers only.
    values = {
        names[name]: {
            int(code): label for code, label in found.items() if re.fullmatch(r"-?\d{1,9}", code)
        }
        for name, found in labels.values.items()
        if name in numeric
    }
    titles = {
        new: labels.variables.get(old, old)[:80]
        for old, new in names.items()
        if old != new or old in labels.variables
    }
    write = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
    try:
        write(
            frame,
            str(path),
            column_labels=titles,
            variable_value_labels={k: v for k, v in values.items() if v},
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise NrwError(
            f"The table does not fit a {path.suffix} file ({error}). Use CSV or Parquet."
        ) from None


def _too_long_for_doubles(session: Session, select: str, types: dict[str, str]) -> set[str]:
    whole = [name for name, kind in types.items() if re.search(r"(BIG|HUGE)INT|,0\)", kind)]
    tests = [f"bool_or(abs(CAST({identifier(name)} AS DOUBLE)) >= 2 ** 53)" for name in whole]
    (found,) = session.duck.execute(
        f"SELECT {', '.join(['count(*)', *tests])} FROM ({select})"
    ).fetchall()
    if long := [name for name, is_long in zip(whole, found[1:], strict=True) if is_long]:
        feedback.warn(f"Wrote {listed(long)} as text, since numbers so long would lose digits.")
    return set(long)


_RESERVED = re.compile(
    r"all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|byte|double|float|if|in|int|long|using|str(\d+|l)",
    re.I,
)


def _legal_names(columns: list[str], longest: int) -> dict[str, str]:
    names: dict[str, str] = {}
    taken = {column.casefold() for column in columns}
    for place, column in enumerate(columns, 1):
        name = re.sub(r"\W+", "_", column, flags=re.ASCII).strip("_")
        name = (name if name[:1].isalpha() and not _RESERVED.fullmatch(name) else f"v_{name}")[
            :longest
        ]
        if name != column and name.casefold() in taken:
            name = f"{name[: longest - 7]}_{place}"
        names[column] = name
        taken.add(name.casefold())
    if renamed := [f"'{old}' is {new}" for old, new in names.items() if old != new]:
        feedback.warn(f"This format restricts names, so {listed(renamed)}.")
    return names
