"""What a user can ask of `estimate`. A run stores its request, so that it can be made again."""

from dataclasses import dataclass
from typing import Literal

from nrwarehouse.options import OptionSet, option

ADJUSTMENT, VARIANCE = "Adjustment", "Variance"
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
        "Term known for every sampled unit: a column, or a cross such as age:sex.",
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
        "cc, nr, ps, nrps, rake, pred, pred1, pred2, or a chain such as nr+rake. "
        "Repeat for more. By default rake, or cc if there are no terms.",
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
    outcome_model: str | None = option(
        "--outcome-model",
        "FORMULA",
        "Predict the cells' means from a model such as 'a*b + linear(c)'.",
        panel=ADJUSTMENT,
    )
    fit: Literal["weighted", "unweighted"] | None = option(
        "--fit",
        None,
        "Whether response rates and models count a unit as its weight (the default) or as 1.",
        panel=ADJUSTMENT,
    )
    variance: Literal["bootstrap", "jackknife", "none"] | None = option(
        "--variance", None, "How to get standard errors. By default bootstrap.", panel=VARIANCE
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
    level: float | None = option(
        "--level", "P", f"Confidence level ({DEFAULT_LEVEL}).", panel=VARIANCE
    )
