"""Finds what kind of thing each outcome is."""

import math
from typing import Any

from nrwarehouse import feedback
from nrwarehouse.cells.plan import Plan
from nrwarehouse.cells.query import MAX_CATEGORIES
from nrwarehouse.errors import Faults, NrwError, counted
from nrwarehouse.methods.sample import Outcome

# Beyond this, weighted sums of squares overflow.
_LARGEST = 1e100


def read_outcomes(plan: Plan, profile: dict[str, Any], faults: Faults) -> tuple[Outcome, ...]:
    if not profile["respondents"]:
        faults.add(f"Every respondent has a weight of 0. Check '{plan.survey.weight}'.")
        faults.raise_if_any()
    outcomes = []
    for number, name in enumerate(plan.outcomes):
        with faults.collecting():
            outcomes.append(_outcome(name, f"y{number}", profile))
    return tuple(outcomes)


def _outcome(name: str, y: str, profile: dict[str, Any]) -> Outcome:
    missing = profile["respondents"] - profile[f"{y}_count"]
    if missing == profile["respondents"]:
        raise NrwError(
            f"'{name}' is missing for all {counted(missing, 'respondent')}. Choose another -y."
        )
    if missing:
        feedback.warn(
            f"'{name}' is missing for {counted(missing, 'respondent')}. They count in the "
            "weighting, and are left out of its estimate."
        )
    if (categories := profile.get(f"{y}_values")) is not None:
        if len(categories) > MAX_CATEGORIES:
            raise NrwError(
                f"'{name}' is text with more than {MAX_CATEGORIES} values, such as "
                f"'{min(categories)}', and each would get a share. Group them, or make it numeric."
            )
        return Outcome(name, "text", tuple(sorted(categories)), complete=not missing)
    low, high = profile[f"{y}_min"], profile[f"{y}_max"]
    if not (math.isfinite(high) and max(-low, high) < _LARGEST):
        raise NrwError(
            f"'{name}' runs from {low:g} to {high:g}, which has no usable mean. "
            "Correct those values, or make them missing."
        )
    if profile[f"{y}_binary"]:
        return Outcome(name, "binary", complete=not missing)
    return Outcome(name, "numeric", centre=min(max(0.0, low), high), complete=not missing)
