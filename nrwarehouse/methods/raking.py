"""Raking: iterative proportional fitting, with Newton steps where that crawls."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nrwarehouse.errors import figure, listed
from nrwarehouse.methods.arrays import Array, Mask, blocks, ratio
from nrwarehouse.methods.classes import Classes, combine
from nrwarehouse.methods.design import MAX_COEFFICIENTS, Design, solve
from nrwarehouse.methods.fit import Trace
from nrwarehouse.methods.sample import Target

TOLERANCE = 1e-9
_AIM = TOLERANCE / 10
_SWEEPS = 60
_SWEEPS_WITHOUT_NEWTON = 3_000
_CELLS_A_SUM = 30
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
    raked, iterations, missed = _solve(table, targets)
    trace.count("iterations", iterations)
    trace.fail(missed, lambda: _explain(table, raked, targets, subject))
    return raked


def _solve(table: Array, targets: Sequence[Target]) -> tuple[Array, int, Mask]:
    """The raked table, the steps taken, and which replicates miss a target."""
    levels = sum(len(target.classes) for target in targets)
    newton = levels <= MAX_COEFFICIENTS
    table, sweeps = _sweep(table, targets, _SWEEPS if newton else _SWEEPS_WITHOUT_NEWTON)
    missed = ~(_worst_miss(table, targets) <= TOLERANCE)
    slow, steps = np.flatnonzero(missed), 0
    if newton and slow.size:
        design = Design.of_targets(targets)
        totals = np.concatenate([target.totals for target in targets])
        for block in blocks(slow.size, levels**2):
            chosen = slow[block]
            table[:, chosen], taken = _newton(table[:, chosen], design, totals[:, chosen])
            steps = max(steps, taken)
        of_slow = [target._replace(totals=target.totals[:, slow]) for target in targets]
        missed[slow] = ~(_worst_miss(table[:, slow], of_slow) <= TOLERANCE)
    return table, sweeps + steps, missed


def _sweep(table: Array, targets: Sequence[Target], most: int) -> tuple[Array, int]:
    """Replicates leave as they converge, so that a few slow ones do not hold back the rest."""
    bundles = _bundles(tuple(target.classes for target in targets))
    result, active = table.copy(), np.arange(table.shape[1])
    table, totals = result, [target.totals for target in targets]
    for sweep in range(1, most + 1):
        change, wanted = np.zeros(len(active)), iter(totals)
        for cross, terms in bundles:
            sums, factors = cross.sum(table), np.ones(1)
            for classes in terms:
                step = ratio(next(wanted), classes.sum(sums * factors), 1.0)
                change = np.maximum(change, np.abs(step - 1).max(axis=0, initial=0.0))
                factors = factors * classes.spread(step, 1.0)
            table *= factors.take(cross.codes, axis=0)
        unmet = (change > _AIM) & (len(targets) > 1) & (sweep < most)
        if unmet.mean() <= 0.5:
            if table is not result:
                result[:, active] = table
            if not unmet.any():
                return result, sweep
            table, active = table.compress(unmet, axis=1), active[unmet]
            totals = [part.compress(unmet, axis=1) for part in totals]
    return result, most


@lru_cache(maxsize=4)
def _bundles(terms: tuple[Classes, ...]) -> list[tuple[Classes, list[Classes]]]:
    """Runs of terms, each with their cross and the terms as partitions of that cross.

    A run is swept on its small table of sums, so all its terms cost one pass over the cells.
    """
    runs: list[list[Classes]] = []
    for term in terms:
        if runs and math.prod(map(len, [*runs[-1], term])) <= len(term.codes) / _CELLS_A_SUM:
            runs[-1].append(term)
        else:
            runs.append([term])
    bundles = []
    for run in runs:
        codes, example = combine([term.codes for term in run], len(run[0].codes))
        cross = Classes("", codes, np.empty(len(example), object))
        bundles.append((cross, [Classes(t.name, t.codes[example], t.labels) for t in run]))
    return bundles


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


def _misses(achieved: Array, totals: Array) -> Array:
    gap = np.abs(achieved - totals)
    return np.where(gap == 0, 0.0, ratio(gap, totals, np.inf))


def _worst_miss(table: Array, targets: Sequence[Target]) -> Array:
    worst, wanted = np.zeros(table.shape[1]), iter(targets)
    for cross, terms in _bundles(tuple(target.classes for target in targets)):
        sums = cross.sum(table)
        for classes in terms:
            worst = np.maximum(
                worst, _misses(classes.sum(sums), next(wanted).totals).max(axis=0, initial=0.0)
            )
    return worst


def _explain(table: Array, raked: Array, targets: Sequence[Target], subject: str) -> str:
    worst = max(targets, key=lambda target: _worst_miss(raked, [target])[0])
    level = _misses(worst.achieved(raked), worst.totals).argmax()
    others = [target for target in targets if target is not worst]
    conflicts = [other.classes.name for other in others if _solve(table, [worst, other])[2][0]]
    names = listed(conflicts or [other.classes.name for other in others])
    together = "" if conflicts else " taken together"
    wanted, achieved = worst.totals[level, 0], worst.classes.sum(raked)[level, 0]
    whole = worst.totals.sum()
    if worst.classes.name in conflicts:
        names += " (one column cannot meet both the sample's shares and a margin's)"
    return (
        f"No weights meet all the targets{subject}. {worst.classes.describe(level)} has a target "
        f"share of {figure(wanted / whole)} and reaches {figure(achieved / whole)}"
        + (f"; it conflicts with {names}{together}" if others else "")
        + ". The respondents lack the combinations of levels that these targets need: merge "
        "levels, drop a term, or check that the margins describe the sampled population."
    )
