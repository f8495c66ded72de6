"""Makes a run and stores it."""

import json
import shlex
from typing import Any

import numpy as np
import pyarrow as pa

from nrwarehouse import feedback
from nrwarehouse.cells.query import as_one_query
from nrwarehouse.estimation.details import detail_tables
from nrwarehouse.estimation.fitting import fit_all
from nrwarehouse.estimation.problem import Problem, prepare
from nrwarehouse.estimation.replication import Replication, replicate
from nrwarehouse.estimation.results import result_tables
from nrwarehouse.request import Request
from nrwarehouse.rows import rows
from nrwarehouse.store import catalog, runs
from nrwarehouse.store.session import Session


def make_run(
    session: Session, survey: str, request: Request, name: str | None, replace: bool
) -> str:
    """Return the name that the run was stored under."""
    name = runs.next_name(session) if name is None else name
    replaced = catalog.claim(session, "run", name, replace)
    with feedback.recording_warnings() as warnings:
        problem = prepare(session, survey, request)
        fits = list(fit_all(problem, problem.full_sample, strict=True))
        for fitted in fits:
            for warning in fitted.adjusting.warnings + fitted.modelling.warnings:
                feedback.warn(f"{fitted.estimator.name}: {warning}")
        replication = replicate(problem, fits) if problem.plan.variance else None
    tables = {
        **result_tables(problem, fits, replication),
        **detail_tables(problem, fits, replication.failures if replication else None),
        "warnings": rows(position=np.arange(len(warnings)) + 1, message=warnings),
    }
    if replaced is not None:
        catalog.drop(session, "run", replaced)
    runs.save(session, name, _facts(problem, request, replication), tables)
    return name


def _facts(problem: Problem, request: Request, replication: Replication | None) -> dict[str, Any]:
    survey, variance, margin_set = problem.plan.survey, problem.plan.variance, problem.margin_set
    return {
        "survey": survey.name,
        "margin_set": margin_set and margin_set.name,
        "command": f"nrw estimate {shlex.quote(survey.name)} {request.command_line()}",
        "request": json.dumps(request.given(), ensure_ascii=False),
        "variance": variance.method if variance else "none",
        "replicates": len(replication.scheme) if replication else 0,
        "seed": variance and variance.seed,
        "level": variance and variance.level,
        "survey_fingerprint": survey.fingerprint,
        "margins_fingerprint": margin_set and margin_set.fingerprint,
        "query": as_one_query(problem.reader.steps),
        "cell_variables": pa.array([problem.plan.keys], pa.list_(pa.string())),
    }
