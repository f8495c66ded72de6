"""The table of methods. To add one, write its function and give it a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from nrwarehouse.methods import prediction, weighting
from nrwarehouse.methods.fit import Fit, Settings, Trace
from nrwarehouse.methods.sample import Sample

# How a method uses a kind of term: not at all, each on its own, or as one full cross.
Use = Literal["unused", "each", "crossed"]


@dataclass(frozen=True)
class Method:
    adjust: Callable[[Sample, Settings, Trace], Fit]
    covariates: Use = "unused"
    margins: Use = "unused"
    options: tuple[str, ...] = ("outcome_model",)
    """The options of a request that it takes, beyond those that every method takes."""
    rescaled: bool = True
    """Whether its mass is scaled to the population's size."""
    follows: bool = False
    """Whether it can be a later step of a chain."""
    fills_empty: bool = False
    """Whether an outcome model lets it give mass to a class with no respondents."""
    main_effects: bool = False
    """Whether it brings its own outcome model, of every X and Z column."""


_RATES = ("outcome_model", "fit")

METHODS = {
    "cc": Method(weighting.complete_cases, rescaled=False),
    "nr": Method(
        weighting.response_classes, "crossed", options=_RATES, rescaled=False, fills_empty=True
    ),
    "ps": Method(weighting.post_stratify, margins="crossed", follows=True, fills_empty=True),
    "nrps": Method(weighting.classes_then_margins, "crossed", "each", _RATES, follows=True),
    "rake": Method(weighting.rake_to_all, "each", "each", follows=True),
    "pred": Method(prediction.predict_nonrespondents, "each", "each"),
    "pred1": Method(prediction.predict_nonrespondents, "each", "each", ()),
    "pred2": Method(prediction.predict_nonrespondents, "each", "each", ("fit",), main_effects=True),
}
