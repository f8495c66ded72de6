"""The rows that explain a run: its cells, its targets and its diagnostics."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from nrwarehouse.estimation.fitting import Fitted
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.outcome_model import log_likelihood
from nrwarehouse.methods.sample import Sample
from nrwarehouse.rows import rows, stacked, text_lists


def detail_tables(
    problem: Problem, fits: Sequence[Fitted], failures: Sequence[int] | None
) -> dict[str, pa.Table]:
    sample = problem.full_sample
    # The weights are the same for every outcome, so one fit speaks for its method.
    weightings = [fitted for fitted in fits if fitted.outcome == fits[0].outcome]
    diagnostics = [_figures(None, None, _sample_figures(problem, sample))]
    diagnostics += [
        _figures(f.estimator.name, None, _weight_figures(sample, f)) for f in weightings
    ]
    for place, fitted in enumerate(fits):
        figures = _outcome_figures(sample, fitted)
        if failures is not None:
            figures["failed_replicates"] = failures[place]
        diagnostics.append(_figures(fitted.estimator.name, fitted.outcome.name, figures))
    return {
        "cells": _cells(problem, sample),
        "cell_fits": stacked([part for fitted in fits for part in _cell_fits(sample, fitted)]),
        "targets": stacked([part for fitted in weightings for part in _targets(sample, fitted)]),
        "diagnostics": stacked(diagnostics),
    }


def _cells(problem: Problem, sample: Sample) -> pa.Table:
    levels = [column.cell_labels() for column in problem.cells.columns.values()]
    return rows(
        cell=np.arange(problem.cells.size),
        levels=text_lists(levels, problem.cells.size),
        respondents=sample.respondents(0)[:, 0],
        nonrespondents=sample.nonrespondents(0)[:, 0],
        respondent_weight=sample.respondents()[:, 0],
        nonrespondent_weight=sample.nonrespondents()[:, 0],
    )


def _cell_fits(sample: Sample, fitted: Fitted) -> Iterator[pa.Table]:
    outcome = fitted.outcome
    own = ratio(sample.values(outcome), sample.answered(outcome), np.nan)
    means = ratio(*fitted.population.totals(sample, outcome), np.nan)
    factor = ratio(fitted.fit.mass, sample.respondents(), np.nan)[:, 0]
    for place, category in enumerate(outcome.categories):
        yield rows(
            method=fitted.estimator.name,
            outcome=outcome.name,
            category=category,
            cell=np.arange(sample.layout.cells),
            respondent_mean=own[place, :, 0],
            mass=fitted.fit.mass[:, 0],
            fitted_mean=means[place, :, 0],
            weight_factor=None if fitted.estimator.modelled else factor,
        )


def _targets(sample: Sample, fitted: Fitted) -> Iterator[pa.Table]:
    layout, mass = sample.layout, fitted.fit.mass
    roles = ["x"] * len(layout.covariates) + ["z"] * len(layout.margins)
    size = (layout.population if fitted.estimator.steps[-1].rescaled else None) or sample.total[0]
    for role, (classes, totals) in zip(roles, sample.targets(), strict=True):
        achieved = classes.sum(mass)[:, 0]
        yield rows(
            method=fitted.estimator.name,
            role=role,
            term=classes.name,
            level=classes.labels,
            respondents=classes.sum(sample.respondents(0))[:, 0],
            target=_shares(totals[:, 0]) * size,
            achieved=achieved,
            respondent_share=_shares(classes.sum(sample.respondents())[:, 0]),
            target_share=_shares(totals[:, 0]),
            achieved_share=_shares(achieved),
        )


def _shares(totals: Array) -> Array:
    return ratio(totals, totals.sum(keepdims=True), np.nan)


def _figures(method: str | None, outcome: str | None, figures: dict[str, float]) -> pa.Table:
    finite = {name: float(value) for name, value in figures.items() if np.isfinite(value)}
    return rows(method=method, outcome=outcome, name=list(finite), value=list(finite.values()))


def _sample_figures(problem: Problem, sample: Sample) -> dict[str, float]:
    figures = {
        "sampled": sample.sampled(0).sum(),
        "respondents": sample.respondents(0).sum(),
        "response_rate": sample.respondents(0).sum() / sample.sampled(0).sum(),
        "weighted_response_rate": sample.respondents().sum() / sample.total[0],
        "cells": problem.cells.size,
    }
    return figures | ({"groups": len(problem.groups)} if problem.groups else {})


def _weight_figures(sample: Sample, fitted: Fitted) -> dict[str, float]:
    factor = ratio(fitted.fit.mass, sample.respondents())
    total = (factor * sample.respondents()).sum()
    effective = total**2 / (factor**2 * sample.respondents(2)).sum()
    return {
        "iterations": 0,
        **fitted.adjusting.figures,
        "kish_design_effect": sample.respondents(0).sum() / effective,
        "effective_sample_size": effective,
    }


def _outcome_figures(sample: Sample, fitted: Fitted) -> dict[str, float]:
    outcome, means = fitted.outcome, fitted.population.means
    power = 1 if means is None else fitted.estimator.settings.fit_power
    if means is None:
        means = ratio(sample.values(outcome), sample.answered(outcome))
    return {
        "missing_outcome": sample.respondents(0).sum() - sample.answered(outcome, 0).sum(),
        "log_likelihood": log_likelihood(sample, outcome, means, power),
        **fitted.modelling.figures,
    }
