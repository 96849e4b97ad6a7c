"""Who leads each market, and how much of the lead changes hands between two dates.

Firms that tie for the largest sales share the lead equally, so that nothing depends on their
labels. With s_i(t) firm i's share of the lead, turnover over n years is
1 - Σ_i min(s_i(t), s_i(t + n)). Without ties, that is one if the leader is another firm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.ladders.event_table import TIE
from analytic.ladders.ladder import Floats, Integers


def at_the_top(contest: Integers, sales: Floats) -> np.ndarray:
    """Which rows lead or tie for the lead. They are sorted by `contest` and falling `sales`."""
    is_first = np.diff(contest, prepend=-1) > 0
    if is_first.all():
        return is_first
    largest = sales[is_first][np.cumsum(is_first) - 1]
    return sales >= (1 - TIE) * largest


@dataclass(frozen=True, eq=False)
class Leads:
    """A row for each leader of each contest. A contest is one market in one year.

    Attributes
    ----------
    contest : each row's contest, in rising order.
    firm : a number for each row's firm.
    contests : how many contests there are. Some may have no leader.
    """

    contest: Integers
    firm: Integers
    contests: int

    @cached_property
    def _leaders(self) -> Integers:
        """(contests,) how many firms share the lead."""
        return np.bincount(self.contest, minlength=self.contests)

    @cached_property
    def share(self) -> Floats:
        """Each row's share of the lead."""
        return 1 / self._leaders[self.contest]

    def all_have(self, flags: np.ndarray) -> np.ndarray:
        """(contests,) whether there is a leader, and the rows' `flags` hold for every leader."""
        lacking = np.bincount(self.contest[~flags], minlength=self.contests)
        return (self._leaders > 0) & (lacking == 0)

    def rows_in(self, later: Integers) -> Integers:
        """Each firm's row in a later contest, or -1 if it does not lead then.

        `later` is (contests,) the number of that contest, or -1 if there is none.
        """
        firms = int(self.firm.max(initial=0)) + 1
        keys = self.contest * firms + self.firm
        wanted = later[self.contest] * firms + self.firm
        order = np.argsort(keys, kind="stable")
        rows = order.take(np.searchsorted(keys[order], wanted), mode="clip")
        return np.where(keys[rows] == wanted, rows, -1)

    def share_in(self, rows: Integers) -> Floats:
        """The shares in rows that `rows_in` gave, with zero for -1."""
        return np.where(rows >= 0, self.share[rows], 0.0)

    def lost(self, rows: Integers) -> Floats:
        """The share of the lead that each firm no longer has in its row of `rows_in`."""
        return np.maximum(self.share - self.share_in(rows), 0.0)
