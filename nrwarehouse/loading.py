"""Carries sources through their readers into the store."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from nrwarehouse import feedback, spark
from nrwarehouse.errors import NrwError, counted, listed
from nrwarehouse.ingest.combining import combine
from nrwarehouse.ingest.margins.crosswalk import apply_crosswalk
from nrwarehouse.ingest.margins.figures import long_form
from nrwarehouse.ingest.margins.reading import read_table, staged_table
from nrwarehouse.ingest.margins.shaping import shape_margins, warn_of_unequal_totals
from nrwarehouse.ingest.margins.units import count_units
from nrwarehouse.ingest.sources import check_text_columns, opened, stage
from nrwarehouse.ingest.staged import Reading, Staged
from nrwarehouse.inputs import Labels, MarginTable, Source, units_table
from nrwarehouse.load_options import ColumnOptions, MarginOptions, SurveyOptions
from nrwarehouse.sqltext import is_numeric
from nrwarehouse.store import catalog, derived, margins, surveys, user_query
from nrwarehouse.store.design import Units
from nrwarehouse.store.session import Session

Mode = Literal["create", "replace", "append"]


def mode_of(replace: bool, append: bool) -> Mode:
    if replace and append:
        raise NrwError("--replace and --append cannot both apply. Choose one.")
    return "replace" if replace else "append" if append else "create"


def load_survey(
    session: Session, sources: Sequence[Source], name: str, options: SurveyOptions, mode: Mode
) -> str:
    """Return the survey's name as it is stored."""
    if not sources:
        raise NrwError("There is nothing to load. Give a file or a DataFrame.")
    if options.spark is not None:
        return _register_in_spark(session, sources, name, options, mode)
    paths = [Path(source).resolve() for source in sources if isinstance(source, str | Path)]
    if len(set(paths)) < len(paths):
        raise NrwError("A file is named twice, and its rows would count twice. Name it once.")
    if mode == "append":
        name = catalog.find(session, "survey", name)
        surveys.require_local(session, name, "--append")
        options = surveys.with_stored_design(session, name, options)
    else:
        catalog.claim(session, "survey", name, mode == "replace")
    with feedback.progress("Loading"), _reading(session, options) as reading:
        staged = combine(session, [stage(reading, opened(reading, source)) for source in sources])
        reading.refuse_unused()
        check_text_columns(reading, list(session.types(staged.select)))
        staged = replace(staged, select=surveys.filtered(session, staged.select, options.where))
        formulas = derived.formulas(session, name) if mode == "append" else {}
        if mode == "append":
            staged = _appended(session, name, staged, options.where)
        surveys.write_units(session, name, staged.select, options.where)
    derived.add_columns(session, name, formulas)
    surveys.register(session, name, staged.source, staged.labels, formulas, options)
    _give_account(session, name)
    return name


def _register_in_spark(
    session: Session, sources: Sequence[Source], name: str, options: SurveyOptions, mode: Mode
) -> str:
    if mode == "append" or len(sources) > 1 or isinstance(sources[0], pd.DataFrame):
        raise NrwError(
            "--spark takes one path or table, and cannot append. Put the rows together in Spark."
        )
    catalog.claim(session, "survey", name, mode == "replace")
    with _reading(session, options) as reading:
        reading.refuse_unused()
    source, table = spark.full_source(str(sources[0])), units_table(name)
    with spark.connect(options.spark or "", source) as cluster, feedback.progress("Checking"):
        surveys.write_placeholder(session, name, cluster.types)
        if options.where is not None:
            cluster.restrict(Units(session, table, cluster.types).condition(options.where))
        cluster.open_as(table)
        surveys.register(session, name, source, Labels(), {}, options, cluster)
    if spark.public_url(cluster.url) != cluster.url:
        feedback.note(
            "The URL's secrets were not stored. For later commands, put the token in "
            f"${spark.TOKEN_VARIABLE}."
        )
    _give_account(session, name)
    return name


def _appended(session: Session, name: str, new: Staged, where: str | None) -> Staged:
    if not session.fetch(f"SELECT 1 FROM ({new.select}) LIMIT 1").num_rows:
        raise surveys.no_rows(new.source, where)
    source = session.records("catalog.survey", name=name)[0]["source"]
    old = Staged(derived.own_columns(session, name), source, surveys.read_labels(session, name))
    return combine(session, [old, new])


def _give_account(session: Session, name: str) -> None:
    (survey,) = session.records("catalog.survey", name=name)
    kinds: dict[str, list[str]] = {}
    for column, sql_type in session.types(units_table(name)).items():
        kind = "numbers" if is_numeric(sql_type) else sql_type.lower().replace("varchar", "text")
        kinds.setdefault(
            "whole numbers" if "INT" in sql_type and kind == "numbers" else kind, []
        ).append(column)
    types = "".join(f"\n  {kind}: {listed(columns)}" for kind, columns in kinds.items())
    rows, respondents = counted(survey["rows"], "row"), counted(survey["respondents"], "respondent")
    feedback.note(f"'{name}' has {rows}, with {respondents}. Its columns are{types}")


def read_margins(
    session: Session, source: Source | None, options: MarginOptions
) -> tuple[list[MarginTable], str]:
    """The margins that a file, a DataFrame or --query gives, and where they came from."""
    if (source is None) == (options.query is None):
        raise NrwError("Give a file of margins, or else a --query on the warehouse.")
    if options.across and options.count:
        raise NrwError("--across takes its counts from several columns. Leave out --count.")
    if options.se and (options.sample_size is not None or options.across or options.units):
        raise NrwError(
            "--se gives one column's errors. It cannot go with --sample-size, --across or --units."
        )
    if options.sample_size is not None and options.sample_size < 2:
        raise NrwError(f"--sample-size must be 2 or more, not {options.sample_size}.")
    for name in () if options.units else ("missing", "keep_missing", "text"):
        if name in options.given():
            raise NrwError(f"{options.flag(name)} applies to margins only with --units.")
    with feedback.progress("Loading"), _reading(session, options) as reading:
        if source is None:
            user_query.check_select(session, options.query or "")
            staged = Staged(f"FROM ({(options.query or '').rstrip().rstrip(';')}\n)", "the query")
        elif options.units:
            staged = stage(reading, opened(reading, source))
        if options.units:
            tables, origin = [count_units(session, staged, options)], staged.source
        else:
            table = (
                staged_table(reading, staged)
                if source is None
                else read_table(reading, opened(reading, source), options)
            )
            tables, origin = (
                shape_margins(long_form(session, table, options), options),
                table.source,
            )
        reading.refuse_unused()
        if options.map is not None:
            tables = apply_crosswalk(reading, options.map, tables)
    if options.sample_size is not None:
        tables = [
            t if t.is_total else replace(t, sample_size=options.sample_size, errors=None)
            for t in tables
        ]
    return tables, options.query or origin


def preview_margins(
    session: Session, source: Source | None, options: MarginOptions
) -> pd.DataFrame:
    tables, _ = read_margins(session, source, options)
    warn_of_unequal_totals(tables)
    feedback.note("This was a dry run: nothing was stored.")
    return margins.as_rows(tables)


def load_margins(
    session: Session, source: Source | None, name: str, options: MarginOptions, mode: Mode
) -> str:
    """Return the set's name as it is stored."""
    if mode == "append":
        old = margins.read(session, name)
        name = replaced = old.name
    else:
        replaced = catalog.claim(session, "margins", name, mode == "replace") or ""
    tables, origin = read_margins(session, source, options)
    if mode == "append":
        held = {frozenset(map(str.casefold, table.variables)) for table in old.tables}
        if again := [t for t in tables if frozenset(map(str.casefold, t.variables)) in held]:
            raise NrwError(
                f"'{name}' already has a margin of {':'.join(again[0].variables)}. "
                "Load the whole set again with --replace, or use another --name."
            )
        tables = old.tables + tables
        origin = f"{session.records('catalog.margin_set', name=name)[0]['source']}, {origin}"
    warn_of_unequal_totals(tables)
    catalog.drop(session, "margins", replaced)
    margins.save(session, name, tables, origin)
    return name


@contextmanager
def _reading(session: Session, options: ColumnOptions) -> Iterator[Reading]:
    # These two gain nothing here, and take minutes over thousands of columns.
    session.duck.execute("SET enable_external_file_cache = false")
    session.duck.execute("SET disabled_optimizers = 'common_subexpressions'")
    with tempfile.TemporaryDirectory(prefix="nrw-") as scratch:
        yield Reading(session, options, Path(scratch))
