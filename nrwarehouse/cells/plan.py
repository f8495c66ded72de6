"""Resolves a request against a survey: its columns, methods and variance method."""

import re
from dataclasses import dataclass, replace

from nrwarehouse import feedback
from nrwarehouse import request as defaults
from nrwarehouse.errors import Faults, find_name, listed
from nrwarehouse.formula import (
    Factor,
    Formula,
    Term,
    columns_of,
    distinct,
    parse_formula,
    parse_term,
)
from nrwarehouse.inputs import Survey
from nrwarehouse.methods.estimator import Estimator
from nrwarehouse.methods.fit import Settings
from nrwarehouse.methods.registry import METHODS
from nrwarehouse.replicates.schemes import MAX_REPLICATES
from nrwarehouse.request import Request
from nrwarehouse.sqltext import identifier, is_numeric

# A survey without clusters is resampled unit by unit up to this size, and by random groups beyond.
MOST_SINGLE_UNITS = 5_000
# The options that only some methods take.
_METHOD_OPTIONS = sorted({option for method in METHODS.values() for option in method.options})


@dataclass(frozen=True)
class Variance:
    method: str
    replicates: int
    seed: int | None
    level: float
    random_groups: int | None
    """About how many groups to hash the units into, if they are not groups themselves."""


@dataclass(frozen=True)
class Plan:
    survey: Survey
    outcomes: tuple[str, ...]
    covariates: tuple[Term, ...]
    post_stratifiers: tuple[Term, ...]
    estimators: tuple[Estimator, ...]
    settings: Settings
    variance: Variance | None
    quantities: frozenset[str] = frozenset()
    """The outcomes that are averaged even if their codes have labels."""
    skips_missing: bool = False

    @property
    def sample_columns(self) -> tuple[str, ...]:
        """The columns that every sampled unit must have."""
        return columns_of(self.covariates)

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns whose combinations are the cells."""
        model = self.settings.outcome_model or Formula()
        return columns_of(self.covariates + self.post_stratifiers + model.terms)


def make_plan(request: Request, survey: Survey, faults: Faults) -> Plan:
    """What cannot be resolved is noted and left out, so that later checks can still run."""
    columns = list(survey.types)
    outcomes, quantities = [], set()
    for name in request.outcomes:
        with faults.collecting():
            linear = None if name in columns else re.fullmatch(r"linear\((.+)\)", name)
            outcomes.append(
                find_name(linear[1] if linear else name, columns, "The survey has no column")
            )
            if linear:
                quantities.add(outcomes[-1])
                _require_numeric(Term((Factor(outcomes[-1], linear=True),)), survey, faults)
    if not request.outcomes:
        faults.add("There is nothing to estimate. Name a column with -y.")
    settings = _settings(request, survey, faults)
    estimators = _estimators(request, settings, faults)
    covariates = _terms(request.covariates, survey, faults)
    post_stratifiers = _terms(request.post_stratifiers, survey, faults)
    if not any(estimator.uses_covariates for estimator in estimators):
        covariates = _ignored(covariates, "-x", estimators)
    if not any(estimator.uses_margins for estimator in estimators):
        post_stratifiers = _ignored(post_stratifiers, "-z", estimators)
    for term in covariates + post_stratifiers:
        if term.linear:
            faults.add(f"These methods adjust to levels, and cannot use {term}. Cut it into bands.")
    if request.margins and not request.post_stratifiers:
        faults.add("--margins does not apply without a -z term. Add one, or leave --margins out.")
    if request.on_missing and not post_stratifiers:
        faults.add("--on-missing does not apply without a -z term that is used. Leave it out.")
    if request.on_missing == "nonrespondent":
        survey = _requiring(survey, columns_of(post_stratifiers))
    return Plan(
        survey,
        tuple(dict.fromkeys(outcomes)),
        tuple(term for term in covariates if not term.linear),
        tuple(term for term in post_stratifiers if not term.linear),
        estimators,
        settings,
        _variance(request, survey, faults),
        frozenset(quantities),
        request.on_missing == "skip",
    )


def _requiring(survey: Survey, columns: tuple[str, ...]) -> Survey:
    """The survey in which only those who have all these columns responded."""
    known = "".join(f" AND {identifier(name)} IS NOT NULL" for name in columns)
    return replace(survey, responded_sql=f"(({survey.responded_sql}){known})", all_responded=False)


def _require_numeric(term: Term, survey: Survey, faults: Faults) -> None:
    for factor in term.factors:
        if factor.linear and not is_numeric(survey.types[factor.column]):
            faults.add(f"{factor} needs a numeric column. Write it as {factor.column}.")


def _terms(texts: list[str], survey: Survey, faults: Faults) -> tuple[Term, ...]:
    terms = []
    for text in texts:
        with faults.collecting():
            terms.append(parse_term(text, list(survey.types)))
    return distinct(terms)


def _ignored(terms: tuple[Term, ...], flag: str, estimators: tuple[Estimator, ...]) -> tuple[()]:
    if terms and estimators:
        methods = listed([estimator.name for estimator in estimators])
        feedback.warn(f"{flag} {listed(list(map(str, terms)))} is not used by -m {methods}.")
    return ()


def _settings(request: Request, survey: Survey, faults: Faults) -> Settings:
    model = None
    if request.outcome_model is not None:
        model = Formula()
        with faults.collecting():
            model = parse_formula(request.outcome_model, list(survey.types))
        for term in model.terms:
            _require_numeric(term, survey, faults)
    return Settings(model, fit_power=int(request.fit != "unweighted"))


def _estimators(request: Request, settings: Settings, faults: Faults) -> tuple[Estimator, ...]:
    has_terms = request.covariates or request.post_stratifiers
    names = list(dict.fromkeys(request.methods)) or ["rake" if has_terms else "cc"]
    estimators = []
    for name in names:
        with faults.collecting():
            estimators.append(Estimator.named(name, settings))
    if len(estimators) < len(names):
        return tuple(estimators)
    for option in _METHOD_OPTIONS:
        if option in request.given() and not any(e.takes(option) for e in estimators):
            takers = [name for name, method in METHODS.items() if option in method.options]
            faults.add(
                f"{Request.flag(option)} does not apply to -m {listed(names)}. "
                f"Leave it out, or use one of: {listed(takers, 30)}."
            )
    for estimator in estimators:
        usable = (estimator.uses_covariates and request.covariates) or (
            estimator.uses_margins and request.post_stratifiers
        )
        if (estimator.uses_covariates or estimator.uses_margins) and not usable:
            feedback.warn(f"{estimator.name} has no term that it can use, so it corrects nothing.")
    return tuple(estimators)


def _variance(request: Request, survey: Survey, faults: Faults) -> Variance | None:
    method = request.variance or "bootstrap"
    random = method == "bootstrap"
    hashed = survey.cluster is None and survey.rows > MOST_SINGLE_UNITS
    applies = {"replicates": random, "seed": random} | dict.fromkeys(
        ("level", "groups"), method != "none"
    )
    for option, allowed in applies.items():
        if getattr(request, option) is not None and not allowed:
            flag = Request.flag(option)
            faults.add(f"{flag} does not apply to --variance {method}. Leave it out.")
    if method == "none":
        return None
    if request.groups is not None and not hashed:
        faults.add(
            f"--groups applies to a survey of more than {MOST_SINGLE_UNITS:,} units without "
            "clusters. Leave it out."
        )
    limits = {"replicates": (2, MAX_REPLICATES), "groups": (20, 100_000), "seed": (0, 2**63 - 1)}
    for option, (low, high) in limits.items():
        if (value := getattr(request, option)) is not None and not low <= value <= high:
            faults.add(f"{Request.flag(option)} must be from {low:,} to {high:,}, not {value:,}.")
    if request.level is not None and not 0 < request.level < 1:
        faults.add(f"--level must lie between 0 and 1, such as 0.95, not {request.level:g}.")
    seed = defaults.DEFAULT_SEED if request.seed is None else request.seed
    return Variance(
        method,
        request.replicates or defaults.DEFAULT_REPLICATES,
        seed if random else None,
        request.level or defaults.DEFAULT_LEVEL,
        max(request.groups or defaults.DEFAULT_GROUPS, 1) if hashed else None,
    )
