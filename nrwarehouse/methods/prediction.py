"""Equation 8 of Zangeneh and Little (2022): place the nonrespondents in the respondents' cells."""

from functools import partial

import numpy as np

from nrwarehouse.errors import figure, listed
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Settings, Trace
from nrwarehouse.methods.raking import rake
from nrwarehouse.methods.sample import Sample, Target

# A share of the sample below which a target is only rounding error.
_ROUNDING = 1e-13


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
    if targets:
        placed = rake(respondents, targets, trace, " for the nonrespondents")
    else:
        placed = respondents * ratio(missing, respondents.sum(axis=0))
    completed = respondents + placed
    # Off the boundary the completed table meets the targets already, and this changes nothing.
    mass = rake(completed, sample.targets(), trace) if on_boundary.any() else completed
    trace.count("boundary", int(on_boundary.sum()))
    return Fit(mass, observed=ratio(respondents, completed), on_boundary=bool(on_boundary.any()))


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
