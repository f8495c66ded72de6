"""Saves and reads surveys."""

import dataclasses
import hashlib

import duckdb

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, counted
from nrwarehouse.inputs import Survey, units_table
from nrwarehouse.load_options import SurveyOptions
from nrwarehouse.rows import rows
from nrwarehouse.sqltext import identifier, query, reason
from nrwarehouse.store import catalog
from nrwarehouse.store.design import Units, check_design
from nrwarehouse.store.session import Session, now


def save(session: Session, name: str, select: str, source: str, options: SurveyOptions) -> None:
    """Store the rows of the query `select` under a name that is free."""
    table, types = units_table(name), session.types(select)
    _create(Units(session, f"({select})", types), table, options.where)
    units = Units(session, table, types)
    design = check_design(units, options)
    figures = _figures(units, design)
    if not figures["rows"]:
        cause = (
            f"--where {options.where!r} keeps no row of"
            if options.where
            else "There are no rows in"
        )
        raise NrwError(f"{cause} {source}. A survey needs at least one.")
    if not figures["respondents"]:
        raise NrwError(
            f"--responded {options.responded!r} is true in none of the "
            f"{counted(int(figures['rows']), 'row')}. Check its spelling against the file's values."
        )
    if weightless := int(figures["weightless"]):
        feedback.warn(
            f"The weight '{design['weight']}' is 0 in {counted(weightless, 'row')}. "
            "They are stored, and take no part in any estimate."
        )
    content = repr((figures["contents"], types, design))
    record = rows(
        survey=name,
        rows=figures["rows"],
        respondents=figures["respondents"],
        **design,
        source=source,
        fingerprint=hashlib.sha256(content.encode()).hexdigest()[:16],
        loaded_at=now(),
    )
    session.insert("surveys", record)


def read(session: Session, name: str) -> Survey:
    (record,) = session.records("catalog.survey", name=catalog.find(session, "survey", name))
    record |= {"name": record["survey"], "types": session.types(units_table(record["survey"]))}
    return Survey(**{field.name: record[field.name] for field in dataclasses.fields(Survey)})


def _create(staged: Units, table: str, where: str | None) -> None:
    condition = staged.type_of(where, "--where")[0] if where is not None else "true"
    try:
        staged.session.duck.execute(
            f"CREATE TABLE {table} AS FROM {staged.table} WHERE {condition}"
        )
    except duckdb.ConversionException as error:
        if where is None:
            raise
        raise NrwError(f"--where {where!r} cannot be used: {reason(error)}") from None


def _figures(units: Units, design: dict[str, str | None]) -> dict[str, int | str]:
    weight = design["weight"]
    sql = query(
        "surveys.figures",
        units=units.table,
        responded=design["responded_sql"],
        weight=f"CAST({identifier(weight)} AS DOUBLE)" if weight else "1",
        position=units.position,
    )
    return units.session.fetch(sql).to_pylist()[0]
