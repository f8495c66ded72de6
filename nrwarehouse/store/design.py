"""Checks a survey's response status, weights, strata and clusters against its rows."""

import math
import re
import statistics
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import duckdb

from nrwarehouse.errors import Faults, NrwError, counted, figure, find_name, listed
from nrwarehouse.inputs import Engine, replicate_columns, row_number
from nrwarehouse.load_options import SurveyOptions
from nrwarehouse.sqltext import expression, identifier, is_numeric, is_quantity, query, reason
from nrwarehouse.store.session import Session


@dataclass(frozen=True)
class Units:
    """A survey's table, while it is being checked."""

    session: Session
    table: str
    types: dict[str, str]
    cluster: Engine | None = None
    """Where its rows are, if the warehouse has only its columns."""

    def fetch(self, sql: str) -> list[dict[str, Any]]:
        return (self.cluster or self.session).fetch(sql).to_pylist()

    @cached_property
    def position(self) -> str:
        """SQL for a row's place from 0. Until the commit, rowid starts at a huge number."""
        number = "0" if self.cluster else row_number(self.types)
        if number != "rowid":
            return number
        # As a subquery this would make a scan four times as slow.
        (found,) = self.fetch(f"SELECT coalesce(min(rowid), 0) AS first FROM {self.table}")
        return f"(rowid - {found['first']})"

    def column(self, name: str, flag: str) -> str:
        return find_name(name, list(self.types), f"{flag}: the survey has no column")

    def type_of(self, text: str, flag: str) -> tuple[str, str]:
        """A user's column or expression as SQL, and its type."""
        plain = text.isidentifier() and text.casefold() not in ("true", "false")
        sql = expression(self.column(text, flag) if plain else text, flag, self.types)
        try:
            # The WHERE refuses aggregates and windows, whose value is not the unit's own.
            probe = f"SELECT {sql} AS value FROM {self.table} WHERE {sql} IS NULL"
            return sql, self.session.types(probe)["value"]
        except duckdb.Error as error:
            raise NrwError(f"{flag} {text!r} cannot be used: {reason(error)}") from None

    def condition(self, text: str) -> str:
        """The SQL of --where."""
        sql, sql_type = self.type_of(text, "--where")
        if not is_quantity(sql_type):
            raise NrwError(f"--where {text!r} is not a condition. Write one such as 'age >= 18'.")
        return f"CAST({sql} AS BOOLEAN)"

    def offenders(self, value: str, offends: str) -> str | None:
        """Describe the values of the rows where `offends` is true, if there are any."""
        sql = query(
            "surveys.offenders",
            value=value,
            offends=offends,
            position=self.position,
            units=self.table,
        )
        found = self.fetch(
            f"SELECT *, count(*) OVER () AS kinds FROM ({sql}) ORDER BY first_row LIMIT 6"
        )
        described = [
            f"{'missing' if row['value'] is None else repr(row['value'])} "
            f"({counted(row['rows'], 'row')}"
            + (")" if self.cluster else f", first in data row {row['first_row']:,})")
            for row in found
        ]
        return listed(described, total=found[0]["kinds"]) if found else None


def check_design(units: Units, options: SurveyOptions) -> dict[str, Any]:
    """Return the design as the `surveys` table holds it, or refuse with every fault."""
    faults = Faults()
    design: dict[str, Any] = {"responded": options.responded}
    with faults.collecting():
        design["responded_sql"] = _status(units, options.responded)
    with faults.collecting():
        design["weight"] = _weight(units, options.weight, "--weight")
    with faults.collecting():
        design["id"] = _unique(units, _complete(units, options.id, "--id"))
    for role, name in (("strata", options.strata), ("cluster", options.cluster)):
        with faults.collecting():
            design[role] = _complete(units, name, f"--{role}")
    with faults.collecting():
        design |= _replicates(units, options, design.get("weight"))
    faults.raise_if_any()
    return design | {"fpc": _population(units, options.fpc, design["strata"], design["cluster"])}


def _replicates(units: Units, options: SurveyOptions, weight: str | None) -> dict[str, Any]:
    pattern, kind, fay = options.replicate_weights, options.replicate_type, options.fay
    if (pattern is None) != (kind is None) or (pattern and not options.weight):
        raise NrwError(
            "--replicate-weights, --replicate-type and --weight go together. Give all three."
        )
    if fay is not None and (kind != "fay" or not 0 <= fay < 1):
        raise NrwError("--fay goes with --replicate-type fay, and is at least 0 and less than 1.")
    if pattern and weight:
        try:
            columns = replicate_columns(pattern, units.types, weight)
        except re.error as error:
            raise NrwError(
                f"--replicate-weights {pattern!r} is not a regular expression: {error}."
            ) from None
        if len(columns) < 2:
            raise NrwError(
                f"--replicate-weights {pattern!r} matches {counted(len(columns), 'column')}. It "
                "must match the whole name of each, as 'PWGTP[0-9]+' does."
            )
        _check_replicate_values(units, columns, weight)
    return {"replicate_weights": pattern, "replicate_type": kind, "fay": fay}


def _check_replicate_values(units: Units, columns: list[str], weight: str) -> None:
    numbers = [f"TRY_CAST({identifier(name)} AS DOUBLE)" for name in [weight, *columns]]
    sums = ", ".join(
        f"sum(coalesce({sql}, CAST('NaN' AS DOUBLE))) AS s{n}" for n, sql in enumerate(numbers)
    )
    full, *totals = units.fetch(f"SELECT {sums} FROM {units.table}")[0].values()
    for name, number, total in zip(columns, numbers[1:], totals, strict=True) if full else []:
        if not math.isfinite(total):
            bad = units.offenders(identifier(name), f"NOT coalesce({_finite(number)}, false)")
            raise NrwError(f"The replicate weight '{name}' is {bad}. Correct it, or use --where.")
    if full and not 0.5 < (scale := statistics.median(totals) / full) < 2:
        raise NrwError(
            f"The replicate weights add up to {figure(scale)} times '{weight}'. They must be full "
            "weights: if they are factors, multiply them by it before loading."
        )


def _population(
    units: Units, name: str | None, strata: str | None, cluster: str | None
) -> str | None:
    if (name := _complete(units, name, "--fpc")) is None:
        return None
    sql = query(
        "surveys.impossible_populations",
        stratum=identifier(strata) if strata else "'the sample'",
        size=f"TRY_CAST({identifier(name)} AS DOUBLE)",
        drawn=f"count(DISTINCT {identifier(cluster)})" if cluster else "count(*)",
        units=units.table,
    )
    if found := units.fetch(sql):
        noun = "cluster" if cluster else "unit"
        described = [
            f"'{row['stratum']}' has {counted(row['drawn'], noun)} and an fpc of {row['sizes']}"
            for row in found
        ]
        raise NrwError(
            f"--fpc '{name}' must be the population's number of {noun}s in the stratum, the same "
            f"in each of its rows, and no less than were drawn: {listed(described, 6)}."
        )
    return name


def _status(units: Units, responded: str | None) -> str:
    if responded is None:
        return "true"
    value, sql_type = units.type_of(responded, "--responded")
    if sql_type == "BOOLEAN":
        status = value
    elif is_numeric(sql_type):
        status = f"CASE {value} WHEN 1 THEN true WHEN 0 THEN false END"
    else:
        status = " ".join(query("surveys.status", value=value).split())
    try:
        unknown = units.offenders(value, f"({status}) IS NULL")
    except duckdb.Error as error:
        raise NrwError(f"--responded {responded!r} cannot be used: {reason(error)}") from None
    if unknown:
        raise NrwError(
            f"The response status is unknown where --responded {responded!r} is {unknown}. It "
            "must be 1 or 0, true or false, or yes or no. Give a condition that settles every "
            "row, such as \"coalesce(status = 'complete', false)\"."
        )
    return status


def _weight(units: Units, name: str | None, flag: str) -> str | None:
    if name is None:
        return None
    name = units.column(name, flag)
    number = f"TRY_CAST({identifier(name)} AS DOUBLE)"
    usable = f"coalesce({number} >= 0 AND {_finite(number)}, false)"
    if bad := units.offenders(identifier(name), f"NOT {usable}"):
        raise NrwError(
            f"The weight '{name}' is {bad}. Every sampled unit, responding or not, needs a weight "
            "that is a number of 0 or more: correct these rows, or leave them out with --where."
        )
    return name


def _finite(number: str) -> str:
    # Spark has no isfinite. In both engines NaN is greater than infinity.
    return f"abs({number}) < CAST('Infinity' AS DOUBLE)"


def _complete(units: Units, name: str | None, flag: str) -> str | None:
    if name is None:
        return None
    name = units.column(name, flag)
    if bad := units.offenders(identifier(name), f"{identifier(name)} IS NULL"):
        raise NrwError(
            f"{flag} '{name}' is {bad}. Every sampled unit needs a value: "
            "fill these rows in, or leave them out with --where."
        )
    return name


def _unique(units: Units, name: str | None) -> str | None:
    if name is None:
        return None
    column = identifier(name)
    twice = f"{column} IN (SELECT {column} FROM {units.table} GROUP BY 1 HAVING count(*) > 1)"
    if repeated := units.offenders(column, twice):
        raise NrwError(
            f"--id '{name}' has duplicates: {repeated}. Remove the extra rows, or leave them out "
            "with --where; if this is a later wave, check that it was not appended before."
        )
    return name
