"""What a user can ask of `estimate`. A run stores its request, so that it can be made again."""

import shlex
from dataclasses import dataclass
from typing import Literal

from nrwarehouse.options import OptionSet, option

ADJUSTMENT, TUNING, STATISTIC, VARIANCE = "Adjustment", "Methods' options", "Statistic", "Variance"
DEFAULT_REPLICATES = 500
DEFAULT_SEED = 1
DEFAULT_GROUPS = 1000
DEFAULT_LEVEL = 0.95


@dataclass(frozen=True, kw_only=True)
class Request(OptionSet):
    outcomes: list[str] = option("--outcome -y", "COL", "Column to estimate. Repeat for more.", [])
    covariates: list[str] = option(
        "--covariate -x",
        "TERM",
        "Term known for every sampled unit: a column, a cross such as age:sex, or linear(col).",
        [],
        ADJUSTMENT,
    )
    post_stratifiers: list[str] = option(
        "--post-stratifier -z",
        "TERM",
        "Term known for respondents, with its population shares in --margins.",
        [],
        ADJUSTMENT,
    )
    margins: str | None = option(
        "--margins", "SET", "Margin set for the -z terms.", panel=ADJUSTMENT
    )
    methods: list[str] = option(
        "--method -m",
        "METHOD",
        "cc, nr, propensity, composite, ps, nrps, rake, calibrate, pred, pred1, pred2, or a chain "
        "such as nr+rake. Repeat for more. By default rake, or cc if there are no terms.",
        [],
        ADJUSTMENT,
    )
    on_missing: Literal["error", "nonrespondent", "skip"] | None = option(
        "--on-missing",
        None,
        "A respondent with no value of a -z term is an error (the default), counts as a "
        "nonrespondent, or is skipped in that one margin.",
        panel=ADJUSTMENT,
    )
    collapse: int | None = option(
        "--collapse", "MIN", "Merge levels with fewer respondents than this.", panel=ADJUSTMENT
    )

    outcome_model: str | None = option(
        "--outcome-model",
        "FORMULA",
        "Predict the cells' means from a model such as 'a*b + linear(c)'.",
        panel=TUNING,
    )
    fit: Literal["weighted", "unweighted"] | None = option(
        "--fit",
        None,
        "Whether response rates and models count a unit as its weight (the default) or as 1.",
        panel=TUNING,
    )
    classes: int | None = option(
        "--classes", "K", "Cut the fitted propensity into this many classes.", panel=TUNING
    )
    classes_by: Literal["propensity", "outcome", "both"] | None = option(
        "--classes-by", None, "What --classes cuts. By default the propensity.", panel=TUNING
    )
    distance: Literal["linear", "raking", "logit"] | None = option(
        "--distance", None, "The distance for calibrate. By default linear.", panel=TUNING
    )
    bounds: tuple[float, float] | None = option(
        "--bounds", "L U", "Limits on calibrate's factors, where 1 is no change.", panel=TUNING
    )

    statistic: Literal["mean", "total", "ratio", "quantile"] | None = option(
        "--statistic", None, "What to estimate. By default the mean.", panel=STATISTIC
    )
    denominator: str | None = option("--denominator", "COL", "Of a ratio.", panel=STATISTIC)
    quantiles: list[float] = option(
        "--quantile", "Q", "Such as 0.25. Repeat for more. By default the median.", [], STATISTIC
    )
    by: list[str] = option(
        "--by", "COL", "Estimate in each domain. Repeat to cross.", [], STATISTIC
    )
    where: str | None = option(
        "--where", "SQL", "Estimate for this subpopulation, after weighting.", panel=STATISTIC
    )

    variance: (
        Literal["bootstrap", "jackknife", "brr", "supplied", "linearization", "none"] | None
    ) = option(
        "--variance",
        "METHOD",
        "bootstrap, jackknife, brr, supplied, linearization or none. By default the survey's "
        "replicate weights, or else the bootstrap.",
        panel=VARIANCE,
    )
    replicates: int | None = option(
        "--replicates", "B", f"Bootstrap replicates ({DEFAULT_REPLICATES}).", panel=VARIANCE
    )
    seed: int | None = option(
        "--seed", "S", f"Seed of the random draws ({DEFAULT_SEED}).", panel=VARIANCE
    )
    groups: int | None = option(
        "--groups",
        "G",
        f"Random groups to resample in a large survey without clusters ({DEFAULT_GROUPS}).",
        panel=VARIANCE,
    )
    fay: float | None = option("--fay", "RHO", "Fay's coefficient, for brr.", panel=VARIANCE)
    lonely: Literal["error", "collapse", "certain"] | None = option(
        "--lonely",
        None,
        "A stratum with one group is an error (the default), joins its neighbour, or adds no "
        "variance.",
        panel=VARIANCE,
    )
    level: float | None = option(
        "--level", "P", f"Confidence level ({DEFAULT_LEVEL}).", panel=VARIANCE
    )

    def command(self, survey: str, verb: str = "estimate") -> str:
        return f"nrw {verb} {shlex.quote(survey)} {self.command_line()}"
