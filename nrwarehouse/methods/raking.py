"""Raking: iterative proportional fitting, with Newton steps where that crawls."""

from collections.abc import Sequence

import numpy as np

from nrwarehouse.errors import figure, listed
from nrwarehouse.methods.arrays import Array, blocks, ratio
from nrwarehouse.methods.design import MAX_COEFFICIENTS, Design, solve
from nrwarehouse.methods.fit import Trace
from nrwarehouse.methods.sample import Target

TOLERANCE = 1e-9
_AIM = TOLERANCE / 10
_SWEEPS = 60
_SWEEPS_WITHOUT_NEWTON = 3_000
_NEWTON_STEPS = 80
_LONGEST_STEP = 5.0


def scale_to(table: Array, target: Target) -> Array:
    """Scale each level of `table` (C, B) to its target. A level with no mass keeps none."""
    return table * target.classes.spread(ratio(target.totals, target.classes.sum(table)), 1.0)


def fill(table: Array, target: Target) -> Array:
    """As `scale_to`, but a level with no mass shares its target evenly among its cells."""
    empty = target.classes.spread((target.classes.sum(table) == 0).astype(float))
    return scale_to(table + empty, target)


def rake(table: Array, targets: Sequence[Target], trace: Trace, subject: str = "") -> Array:
    """Scale `table` (C, B) until it meets every target. `subject` says what the targets are of."""
    raked, iterations = _solve(table, targets)
    trace.count("iterations", iterations)
    missed = ~(_worst_miss(raked, targets) <= TOLERANCE)
    trace.fail(missed, lambda: _explain(table, raked, targets, subject))
    return raked


def _solve(table: Array, targets: Sequence[Target]) -> tuple[Array, int]:
    levels = sum(len(target.classes) for target in targets)
    newton = levels <= MAX_COEFFICIENTS
    table, sweeps = _sweep(table, targets, _SWEEPS if newton else _SWEEPS_WITHOUT_NEWTON)
    slow = np.flatnonzero(_worst_miss(table, targets) > TOLERANCE)
    steps = 0
    if newton and slow.size:
        design = Design.of_targets(targets)
        totals = np.concatenate([target.totals for target in targets])
        for block in blocks(slow.size, levels**2):
            chosen = slow[block]
            table[:, chosen], taken = _newton(table[:, chosen], design, totals[:, chosen])
            steps = max(steps, taken)
    return table, sweeps + steps


def _sweep(table: Array, targets: Sequence[Target], most: int) -> tuple[Array, int]:
    table = table.copy()
    for sweep in range(1, most + 1):
        change = 0.0
        for classes, totals, _ in targets:
            factors = ratio(totals, classes.sum(table), 1.0)
            change = max(change, np.abs(factors - 1).max(initial=0.0))
            table *= classes.spread(factors, 1.0)
        if change <= _AIM or len(targets) == 1:
            return table, sweep
    return table, most


def _newton(table: Array, design: Design, totals: Array) -> tuple[Array, int]:
    """Minimise the dual, Σ table·exp(Xλ) − totals'λ. A replicate that fails is left as it came."""
    result, active = table.copy(), np.arange(table.shape[1])
    for step in range(_NEWTON_STEPS):
        gap = totals - design.matrix.T @ table
        met = (np.abs(gap) <= _AIM * totals).all(axis=0)
        result[:, active[met]] = table[:, met]
        if met.all():
            return result, step
        table, totals, gap, active = table[:, ~met], totals[:, ~met], gap[:, ~met], active[~met]
        direction = solve(design.gram(table), gap)
        shift = np.where(table > 0, design.matrix @ direction, 0.0)
        slope = (gap * direction).sum(axis=0)
        length = _LONGEST_STEP / np.maximum(np.abs(shift).max(axis=0), _LONGEST_STEP)
        for _ in range(8):
            curved = (table * (np.expm1(length * shift) - length * shift)).sum(axis=0)
            too_long = curved > 0.9 * length * slope
            if not too_long.any():
                break
            length = np.where(too_long, length / 2, length)
        table = table * np.exp(length * shift)
    return result, _NEWTON_STEPS


def _misses(table: Array, target: Target) -> Array:
    gap = np.abs(target.classes.sum(table) - target.totals)
    return np.where(gap == 0, 0.0, ratio(gap, target.totals, np.inf))


def _worst_miss(table: Array, targets: Sequence[Target]) -> Array:
    misses = [_misses(table, target).max(axis=0, initial=0.0) for target in targets]
    return np.max([np.zeros(table.shape[1]), *misses], axis=0)


def _explain(table: Array, raked: Array, targets: Sequence[Target], subject: str) -> str:
    worst = max(targets, key=lambda target: _misses(raked, target).max())
    level = _misses(raked, worst).argmax()
    others = [target for target in targets if target is not worst]
    conflicts = [
        other.classes.name
        for other in others
        if _worst_miss(_solve(table, [worst, other])[0], [worst, other])[0] > TOLERANCE
    ]
    names = listed(conflicts or [other.classes.name for other in others])
    together = "" if conflicts else " taken together"
    wanted, achieved = worst.totals[level, 0], worst.classes.sum(raked)[level, 0]
    whole = worst.totals.sum()
    return (
        f"No weights meet all the targets{subject}. {worst.classes.describe(level)} has a target "
        f"share of {figure(wanted / whole)} and reaches {figure(achieved / whole)}"
        + (f"; it conflicts with {names}{together}" if others else "")
        + ". The respondents lack the combinations of levels that these targets need: merge "
        "levels, drop a term, or check that the margins describe the sampled population."
    )
