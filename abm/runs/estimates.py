"""Moments and their standard errors, by the delete-one-block jackknife.

Lines are split into B independent blocks, and an engine keeps only each block's sums. A moment is a
function θ of means per line. With θ_b its value when block b is left out,

    standard error = sqrt((B - 1) / B × Σ_b (θ_b - mean of the θ_b)²).

This needs no derivatives, so it serves any user's formula.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from abm.engines.steady import Block
from analytic.ladders.event_table import Formulas
from analytic.ladders.ladder import Floats


def blocks_of(lines: int, replications: int, wanted: int) -> list[Block]:
    """Split each replication's `lines` into nearly equal blocks, about `wanted` of them in all.

    The split does not depend on threads or workers, so neither do standard errors.
    """
    # Blocks in each replication: wanted / replications, rounded up.
    count = min(lines, -(-wanted // replications))
    edges = [lines * i // count for i in range(count + 1)]
    spans = [range(*pair) for pair in itertools.pairwise(edges)]
    return [Block(replication, span) for replication in range(replications) for span in spans]


@dataclass(frozen=True, eq=False)
class BlockSums:
    """Statistics summed over each block's lines. Any function of their means can be estimated.

    Attributes
    ----------
    sums : arrays whose first axis is the block. A further axis, such as time, is carried along.
    sizes : (blocks,) what each sum is over.
    replications : how many equal runs of consecutive blocks are economies of their own.
    """

    sums: Mapping[str, Floats]
    sizes: Floats
    replications: int

    def _means(self, combine: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """Means per line in the groups that `combine` makes of the blocks, on the first axis."""
        lines = combine(self.sizes)
        return {name: (combine(values).T / lines).T for name, values in self.sums.items()}

    def estimate(self, formulas: Formulas) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Pooled moments and their jackknife standard errors, each by name.

        `formulas` turns means per line into moments, and must work elementwise on arrays.
        """
        pooled = formulas(self._means(lambda values: values.sum(axis=0)))
        without_one = formulas(self._means(lambda values: values.sum(axis=0) - values))
        inflation = np.sqrt(len(self.sizes) - 1)
        with np.errstate(invalid="ignore"):
            errors = {name: np.std(without_one[name], axis=0) * inflation for name in pooled}
        return pooled, errors

    def by_replication(self, formulas: Formulas) -> dict[str, Floats]:
        """Each replication's own moments, on the first axis."""

        def totals(values: Floats) -> Floats:
            return values.reshape(self.replications, -1, *values.shape[1:]).sum(axis=1)

        return formulas(self._means(totals))
