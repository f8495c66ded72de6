"""Resolves a request's methods and their options."""

from collections.abc import Sequence
from dataclasses import replace

from nrwarehouse import feedback
from nrwarehouse.errors import Faults, NrwError, listed
from nrwarehouse.formula import Formula, Term, parse_formula
from nrwarehouse.inputs import Survey
from nrwarehouse.methods.estimator import Estimator
from nrwarehouse.methods.fit import Settings
from nrwarehouse.methods.registry import COMPOSITE_BY_MARGIN, METHODS
from nrwarehouse.request import Request
from nrwarehouse.sqltext import is_numeric

MAX_CLASSES = 100
# The options that only some methods take.
_METHOD_OPTIONS = sorted({option for method in METHODS.values() for option in method.options})


def require_numeric(terms: Sequence[Term], survey: Survey) -> None:
    for factor in (factor for term in terms for factor in term.factors):
        if factor.linear and not is_numeric(survey.types[factor.column]):
            raise NrwError(f"{factor} needs a numeric column. Write it as {factor.column}.")


def read_settings(request: Request, survey: Survey, faults: Faults) -> Settings:
    if request.classes is not None and not 2 <= request.classes <= MAX_CLASSES:
        faults.add(f"--classes must be from 2 to {MAX_CLASSES}, not {request.classes}.")
    if request.classes_by and request.classes is None:
        faults.add("--classes-by needs --classes, the number of classes to cut.")
    if request.bounds and not request.bounds[0] < 1 < request.bounds[1]:
        faults.add("--bounds must lie on either side of 1, which is no change, such as 0.5 2.")
    if request.distance == "logit" and not (request.bounds and sum(map(abs, request.bounds)) < 1e9):
        faults.add("--distance logit needs finite --bounds, such as 0.5 2.")
    return Settings(
        _model(request.outcome_model, survey, faults),
        fit_power=int(request.fit != "unweighted"),
        classes=request.classes,
        classes_by=request.classes_by or "propensity",
        distance=request.distance or "linear",
        bounds=request.bounds,
    )


def _model(text: str | None, survey: Survey, faults: Faults) -> Formula | None:
    if text is None:
        return None
    with faults.collecting():
        model = parse_formula(text, list(survey.types))
        require_numeric(model.terms, survey)
        return model
    return Formula()


def choose_estimators(
    request: Request, settings: Settings, faults: Faults
) -> tuple[Estimator, ...]:
    has_terms = request.covariates or request.post_stratifiers
    names = list(dict.fromkeys(request.methods)) or ["rake" if has_terms else "cc"]
    estimators = []
    for name in names:
        with faults.collecting():
            estimator = Estimator.named(name, settings)
            if estimator.steps == (METHODS["composite"],) and not request.covariates:
                estimator = replace(estimator, steps=(COMPOSITE_BY_MARGIN,))
            estimators.append(estimator)
    if len(estimators) == len(names):
        _check_options(request, estimators, faults)
    return tuple(estimators)


def _check_options(request: Request, estimators: list[Estimator], faults: Faults) -> None:
    for option in _METHOD_OPTIONS:
        if option in request.given() and not any(e.takes(option) for e in estimators):
            takers = [name for name, method in METHODS.items() if option in method.options]
            faults.add(
                f"{Request.flag(option)} does not apply to -m "
                f"{listed([e.name for e in estimators])}. "
                f"Leave it out, or use one of: {listed(takers, 30)}."
            )
    given = {"covariates": request.covariates, "margins": request.post_stratifiers}
    for estimator in estimators:
        roles = [role for role in given if estimator.uses(role)]
        if roles and not any(given[role] for role in roles):
            feedback.warn(f"{estimator.name} has no term that it can use, so it corrects nothing.")
