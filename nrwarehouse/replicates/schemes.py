"""Replication schemes. A replicate is one multiplier for each group."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrwarehouse.methods.arrays import Array
from nrwarehouse.replicates.groups import Groups

MAX_REPLICATES = 20_000
# A dropped group keeps a trace of its weight, so that a level with few respondents never empties.
BOOTSTRAP_FLOOR = 1e-4
JACKKNIFE_FLOOR = 1e-10


@dataclass(frozen=True)
class Scheme:
    multipliers: Callable[[slice], Array]
    """(G, b) for a block of replicates. Blocks are asked for once each, in order."""
    scales: Array
    """(B,) the variance is Σ scale × (replicate − full sample)²."""
    degrees_of_freedom: int

    def __len__(self) -> int:
        return len(self.scales)


def bootstrap(groups: Groups, replicates: int, seed: int) -> Scheme:
    """Rao and Wu's: draw all but one of each stratum's groups, with replacement."""
    sizes, stratum = groups.per_stratum, groups.strata.codes
    drawn_from = np.repeat(np.arange(len(sizes)), sizes - 1)
    first = (np.cumsum(sizes) - sizes)[drawn_from]
    inflation = (sizes / np.maximum(sizes - 1, 1))[stratum, None]
    generator = np.random.default_rng(seed)

    def multipliers(block: slice) -> Array:
        count = block.stop - block.start
        # One row of uniforms a replicate, so the draws do not depend on the size of the blocks.
        picks = first + (generator.random((count, len(first))) * sizes[drawn_from]).astype(np.intp)
        places = (picks * count + np.arange(count)[:, None]).ravel()
        times = np.bincount(places, minlength=len(groups) * count).reshape(len(groups), count)
        return groups.keeping_sizes(groups.finite(np.maximum(times * inflation, BOOTSTRAP_FLOOR)))

    return Scheme(multipliers, np.full(replicates, 1 / replicates), groups.degrees_of_freedom)


def dirichlet(groups: Groups, draws: int, seed: int) -> Scheme:
    """Posterior multipliers, whose parameter (n − 2)/n gives them a variance of 1."""
    sizes = groups.per_stratum[groups.strata.codes]
    second = np.diff(groups.strata.codes, prepend=-1) == 0
    generator, coins = np.random.default_rng(seed).spawn(2)

    def multipliers(block: slice) -> Array:
        count = block.stop - block.start
        shares = generator.gamma(np.maximum(sizes - 2, 1) / sizes, size=(count, len(groups))).T
        drawn = sizes[:, None] * shares / groups.strata.spread(groups.strata.sum(shares))
        # With two groups that parameter is 0, whose limit is the bootstrap's choice of one.
        heads = groups.strata.spread(coins.random((count, len(groups.strata))).T) < 0.5
        drawn = np.where(sizes[:, None] == 2, 2.0 * (heads == second[:, None]), drawn)
        return groups.keeping_sizes(groups.finite(np.maximum(drawn, BOOTSTRAP_FLOOR)))

    return Scheme(multipliers, np.full(draws, 1 / draws), groups.degrees_of_freedom)


def jackknife(groups: Groups) -> Scheme:
    """Drop one group, and scale up the rest of its stratum."""
    stratum = groups.strata.codes
    sizes, unsampled = groups.per_stratum[stratum], 1 - groups.fractions[stratum]
    droppable = np.flatnonzero(unsampled > 0)

    def multipliers(block: slice) -> Array:
        dropped = droppable[block]
        inflation = sizes[dropped] / (sizes[dropped] - 1)
        result = np.where(stratum[:, None] == stratum[dropped], inflation, 1.0)
        result[dropped, np.arange(len(dropped))] = JACKKNIFE_FLOOR
        return groups.keeping_sizes(result)

    scales = (unsampled * (sizes - 1) / sizes)[droppable]
    return Scheme(multipliers, scales, groups.degrees_of_freedom)


def half_sample_count(groups: Groups) -> int:
    return max(4, 1 << len(groups.strata).bit_length())


def balanced(groups: Groups, fay: float) -> Scheme:
    """Balanced half-samples of strata with two groups, from Sylvester's Hadamard matrix."""
    stratum = groups.strata.codes
    replicates = half_sample_count(groups)
    second = np.diff(stratum, prepend=-1) == 0

    def multipliers(block: slice) -> Array:
        parity = np.bitwise_count((stratum[:, None] + 1) & np.arange(block.start, block.stop)) % 2
        chosen = parity == second[:, None]
        return groups.finite(np.where(chosen, 2 - fay, max(fay, JACKKNIFE_FLOOR)))

    scales = np.full(replicates, 1 / (replicates * (1 - fay) ** 2))
    return Scheme(multipliers, scales, groups.degrees_of_freedom)


def supplied(replicates: int, kind: str, fay: float) -> Scheme:
    """The file's own replicate weights. SQL has summed each of them as if it were a group."""
    scale = {"sdr": 4, "jk1": replicates - 1, "fay": 1 / (1 - fay) ** 2}.get(kind, 1) / replicates

    def multipliers(block: slice) -> Array:
        return np.eye(replicates, block.stop - block.start, -block.start)

    return Scheme(multipliers, np.full(replicates, scale), replicates - 1)


def no_replicates(groups: Groups) -> Scheme:
    return Scheme(lambda _: np.empty((len(groups), 0)), np.empty(0), groups.degrees_of_freedom)
