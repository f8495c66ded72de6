"""What each method assumes about response, in plain words."""

_NOT_ON_Y = "and otherwise not on the outcome."
_CELLS = (
    f"Response depends on the X and Z terms, additively in the %s of its probability, {_NOT_ON_Y}"
)
_MODEL = (
    "Response follows the response model or the given probabilities. The instruments, the terms "
    "left out of that model, predict the outcome and do not otherwise affect response."
)
_RANDOM = "Response is completely at random: it depends on nothing that relates to the outcome."
_WEIGHTS = " Selection may depend on the outcome, through the base weights."
_NO_WEIGHTS = " Selection does not depend on the outcome."
_RATIO = " The outcome is normal, with its mean and variance in proportion to the size."

ASSUMPTIONS = {
    "cc": _RANDOM,
    "nr": f"Response depends on the classes of the X terms, {_NOT_ON_Y}",
    "propensity": f"Response depends on the X terms through a logistic model, {_NOT_ON_Y}",
    "composite": f"Response depends on the classes, {_NOT_ON_Y} Bias may be traded for variance.",
    "ps": f"Response depends on the cross of the Z terms, {_NOT_ON_Y}",
    "nrps": f"Response depends on the X classes, or on one Z term unrelated to them, {_NOT_ON_Y}",
    "rake": _CELLS % "log",
    "calibrate": f"Response depends on the terms through the distance's function, {_NOT_ON_Y}",
    "pred": _CELLS % "logit",
    "pred1": _CELLS % "logit",
    "pred2": _CELLS % "logit" + " The terms' main effects describe the outcome.",
    "nmar": _MODEL,
    "blup-in": _MODEL + _WEIGHTS,
    "blup-nn": _MODEL + _NO_WEIGHTS,
    "blup-ii": _RANDOM + _WEIGHTS,
    "blup-ni": _RANDOM + _NO_WEIGHTS,
    "ratio-model": _MODEL + _WEIGHTS + _RATIO,
    "ratio-model-nn": _MODEL + _NO_WEIGHTS + _RATIO,
    "ratio-model-ii": f"Response depends on the size, {_NOT_ON_Y}{_WEIGHTS}{_RATIO}",
    "ratio-model-ni": f"Response depends on the size, {_NOT_ON_Y}{_NO_WEIGHTS}{_RATIO}",
}
TILTED = (
    "The logit of response is additive in the X and Z terms, and rises by the tilt for each "
    "unit of the outcome. The data cannot tell which tilt is true."
)
FURTHER_STEP = " What bias is left after that is explained by the Z terms."
