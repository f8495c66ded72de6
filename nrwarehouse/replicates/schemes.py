"""Replication schemes. A replicate is one multiplier for each group."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrwarehouse.methods.arrays import Array
from nrwarehouse.replicates.groups import Groups

MAX_REPLICATES = 20_000
# A dropped group keeps a trace of its weight, so that a level with few respondents never empties.
_BOOTSTRAP_FLOOR = 1e-4
_JACKKNIFE_FLOOR = 1e-10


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
    inflation = (sizes / (sizes - 1))[stratum, None]
    generator = np.random.default_rng(seed)

    def multipliers(block: slice) -> Array:
        count = block.stop - block.start
        # One row of uniforms a replicate, so the draws do not depend on the size of the blocks.
        picks = first + (generator.random((count, len(first))) * sizes[drawn_from]).astype(np.intp)
        places = (picks * count + np.arange(count)[:, None]).ravel()
        times = np.bincount(places, minlength=len(groups) * count).reshape(len(groups), count)
        return groups.keeping_sizes(np.maximum(times * inflation, _BOOTSTRAP_FLOOR))

    return Scheme(multipliers, np.full(replicates, 1 / replicates), groups.degrees_of_freedom)


def jackknife(groups: Groups) -> Scheme:
    """Drop one group, and scale up the rest of its stratum."""
    stratum = groups.strata.codes
    sizes = groups.per_stratum[stratum]

    def multipliers(block: slice) -> Array:
        dropped = np.arange(block.start, block.stop)
        inflation = sizes[dropped] / (sizes[dropped] - 1)
        result = np.where(stratum[:, None] == stratum[dropped], inflation, 1.0)
        result[dropped, np.arange(len(dropped))] = _JACKKNIFE_FLOOR
        return groups.keeping_sizes(result)

    return Scheme(multipliers, (sizes - 1) / sizes, groups.degrees_of_freedom)
