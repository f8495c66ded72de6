"""Equation 8 of Zangeneh and Little (2022): place the nonrespondents in the respondents' cells."""

from functools import partial

import numpy as np

from nrwarehouse.errors import NrwError, figure, listed
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Settings, Trace
from nrwarehouse.methods.raking import rake
from nrwarehouse.methods.sample import Outcome, Sample, Target
from nrwarehouse.methods.table_model import starting_table

# A share of the sample below which a target is only rounding error.
_ROUNDING = 1e-13
_LARGEST_LOG = 250


def predict_nonrespondents(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    respondents, nonrespondents = sample.respondents(), sample.nonrespondents()
    missing = nonrespondents.sum(axis=0)
    targets = sample.covariate_targets(nonrespondents)
    on_boundary = np.zeros(len(missing), bool)
    for margin in sample.layout.margins:
        whole = sample.target(margin)
        left = whole.totals - margin.classes.sum(respondents)
        left[np.abs(left) < _ROUNDING * sample.total] = 0.0
        trace.warn(left < 0, partial(_boundary_warning, whole, left))
        on_boundary |= (left < 0).any(axis=0)
        left = np.maximum(left, 0.0)
        targets.append(Target(margin.classes, left * ratio(missing, left.sum(axis=0))))
    start = starting_table(sample, settings, trace)
    if settings.tilt is not None and settings.outcome is not None:
        start = start * _tilted_odds(sample, settings.outcome, settings.tilt)
        trace.warn(
            np.array([not missing.any()]),
            lambda: "With no nonrespondents' rows, a tilt changes nothing.",
        )
    if targets:
        placed = rake(start, targets, trace, " for the nonrespondents")
    else:
        placed = start * ratio(missing, start.sum(axis=0))
    completed = respondents + placed
    # Off the boundary the completed table meets the targets already, and this changes nothing.
    mass = rake(completed, sample.targets(), trace) if on_boundary.any() else completed
    trace.count("boundary", int(on_boundary.sum()))
    return Fit(
        mass,
        observed=ratio(respondents, completed),
        on_boundary=bool(on_boundary.any()),
        placed=placed,
    )


def _tilted_odds(sample: Sample, outcome: Outcome, tilt: float) -> Array:
    """(C, B) e^(−tilt × y), up to a constant. The outcome is among the cell's columns."""
    if outcome.kind == "text" or outcome.name not in sample.layout.numbers:
        raise NrwError(f"A tilt needs a numeric or 0/1 outcome, and '{outcome.name}' is not one.")
    y = sample.layout.numbers[outcome.name][:, None]
    logs = -tilt * (y - np.nanmean(y))
    if np.nanmax(logs) > _LARGEST_LOG:
        raise NrwError(
            f"A tilt of {figure(tilt)} is too large to compute. It is the change in the log odds "
            f"of response for each unit of '{outcome.name}', which runs from "
            f"{figure(np.nanmin(y))} to {figure(np.nanmax(y))}. Try {1 / np.nanstd(y):.1g} or less."
        )
    odds = np.nan_to_num(np.exp(logs.clip(-_LARGEST_LOG)))
    if outcome.complete:
        return odds
    # A respondent with no y takes the average of those like it.
    alike, answered = sample.layout.classes(sample.layout.term_columns), sample.answered(outcome)
    usual = ratio(alike.sum(answered * odds), alike.sum(answered), 1.0)
    return np.where(np.isnan(y), alike.spread(usual), odds)


def _boundary_warning(whole: Target, left: Array) -> str:
    total = whole.totals.sum()
    levels = [
        f"{whole.classes.describe(level)} (the margin's share is "
        f"{figure(whole.totals[level, 0] / total)}, and its respondents alone are "
        f"{figure((whole.totals - left)[level, 0] / total)} of the sample)"
        for level in np.flatnonzero(left < 0)
    ]
    return (
        f"The fit is on the boundary: the margin leaves fewer units than responded at "
        f"{listed(levels)}. No nonrespondents were placed there, and the completed table was "
        "raked to the targets."
    )
