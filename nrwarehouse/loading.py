"""Carries a source through its reader into the store."""

from nrwarehouse import feedback
from nrwarehouse.ingest.margins import shape_margins
from nrwarehouse.ingest.sources import Source, stage
from nrwarehouse.load_options import MarginOptions, SurveyOptions
from nrwarehouse.store import catalog, margins, surveys
from nrwarehouse.store.catalog import Kind
from nrwarehouse.store.session import Session


def load_survey(
    session: Session, source: Source, name: str, options: SurveyOptions, replace: bool
) -> None:
    _make_way(session, "survey", name, replace)
    with feedback.progress("Loading"):
        staged = stage(session, source)
        surveys.save(session, name, staged.select, staged.source, options)


def load_margins(
    session: Session, source: Source, name: str, options: MarginOptions, replace: bool
) -> None:
    _make_way(session, "margins", name, replace)
    staged = stage(session, source)
    text = session.duck.execute(f"SELECT CAST(COLUMNS(*) AS VARCHAR) FROM ({staged.select})").df()
    margins.save(session, name, shape_margins(text, options), staged.source)


def _make_way(session: Session, kind: Kind, name: str, replace: bool) -> None:
    if (replaced := catalog.claim(session, kind, name, replace)) is not None:
        catalog.drop(session, kind, replaced)
