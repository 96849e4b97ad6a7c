"""What a continuum of lines does between two dates, by the Kolmogorov forward equation.

Every result is linear in the opening masses. Turnover and job flows follow single firms, so they
use the chain that is killed when an entrant replaces the firm.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from analytic.ladders.event_table import EventTable, Viewpoint
from analytic.ladders.ladder import HOME, NOBODY, Floats, Ladder
from analytic.ladders.uniformization import (
    COHORTS,
    Step,
    UniformizedStep,
    propagate,
    propagate_cohorts,
    sum_of_smaller,
    uniformize,
)
from analytic.moments.statistics import event_weights, mean_over_viewpoints
from tradeladder.core.compiled import aligned_zeros

NEGLIGIBLE_MASS = 1e-13


@lru_cache(maxsize=8)  # Each year of a path asks.
def _mean_event_weights(ladder: Ladder, closed: bool) -> tuple[list[str], Floats]:
    """The statistics that count events, and (statistics, S, K) what an event adds on average."""
    weights = event_weights(ladder, closed)
    return list(weights), (np.array(list(weights.values())) * ladder.probability).sum(axis=3)


class Span:
    """The time between two dates, as steps of constant rates."""

    def __init__(self, ladder: Ladder, steps: Sequence[Step]) -> None:
        self._ladder = ladder
        self._steps = steps
        self._built: dict[tuple[int, int], list[UniformizedStep]] = {}

    def _uniformized(
        self, *, ends: int = NOBODY, weighted_by: int = NOBODY
    ) -> list[UniformizedStep]:
        """The steps, ready to apply. `ends` and `weighted_by` are as in `chain.generator`."""
        if (ends, weighted_by) not in self._built:
            self._built[ends, weighted_by] = [
                uniformize(self._ladder, step, ends=ends, weighted_by=weighted_by)
                for step in self._steps
            ]
        return self._built[ends, weighted_by]

    def _through(self, steps: Sequence[UniformizedStep], opening: Floats) -> Floats:
        masses = np.array(opening, float)
        for uniformized in steps:
            masses, _ = propagate(uniformized, masses)
        return masses

    def lines(self, opening: Floats) -> Floats:
        """(S,) shares of lines at the later date."""
        return self._through(self._uniformized(), opening)

    def quality(self, opening: Floats) -> Floats:
        """(S,) Home's productivity, summed over the lines in each state, at the later date."""
        return self._through(self._uniformized(weighted_by=HOME), opening)

    def lines_and_events(self, opening: Floats, closed: bool) -> tuple[Floats, dict[str, float]]:
        """`lines`, and the events per line on the way, as `event_weights` counts them."""
        names, weights = _mean_event_weights(self._ladder, closed)
        masses = np.array(opening, float)
        events = np.zeros(weights.shape[1:])
        for step, uniformized in zip(self._steps, self._uniformized(), strict=True):
            masses, exposure = propagate(uniformized, masses)
            # Expected events are rates times the years that lines spend in each state.
            events += exposure[:, None] * step.rates
        return masses, dict(zip(names, np.einsum("nsk,sk->n", weights, events), strict=True))

    def turnover(self, before: EventTable, after: EventTable, opening: Floats) -> dict[str, float]:
        """The share of lines whose top firm is another one at the later date, by each ranking."""
        pairs = zip(before.viewpoints, after.viewpoints, strict=True)
        return mean_over_viewpoints([self._turnover(*pair, opening) for pair in pairs])

    def _turnover(self, before: Viewpoint, after: Viewpoint, opening: Floats) -> dict[str, float]:
        # Where the viewpoint's firm is on top. The first ranking follows it, whatever its rank.
        always = {"leader_turnover": np.ones(len(opening), bool)}
        earlier, later = {**always, **before.on_top}, {**always, **after.on_top}
        firm, rival = before.firm, 1 - before.firm
        changed = {}
        for name in (name for name in earlier if name in later):
            was, now = earlier[name], later[name]
            # The top firm is the same if it was on top, was not replaced, and is on top again.
            stayed = self._through(self._uniformized(ends=firm), opening * was)[now].sum()
            if not was.all():
                stayed += self._through(self._uniformized(ends=rival), opening * ~was)[~now].sum()
            share = float(opening.sum() - stayed)
            changed[name] = share if share > NEGLIGIBLE_MASS else 0.0
        return changed

    def jobs_kept(self, before: Floats, after: Floats, opening: Floats, firm: int = HOME) -> float:
        """E[min(a firm's employment at the earlier date, at the later)], which is zero if it exits.

        Job creation is later employment less this. It needs a firm's state at both dates, so the
        firms of each opening state are followed as a cohort.

        Parameters
        ----------
        before, after : (S,) the firm's employment at each date.
        opening : (S,) shares of lines at the earlier date.
        firm : HOME or FOREIGN.
        """
        size = len(opening)
        occupied = np.flatnonzero(opening > NEGLIGIBLE_MASS)
        room = aligned_zeros((3, size, COHORTS))
        cohorts, after = room[2], np.array(after, float)
        kept = 0.0
        for first in range(0, len(occupied), COHORTS):
            states = occupied[first : first + COHORTS]
            held, jobs = np.zeros(size), np.zeros(COHORTS)
            held[states] = opening[states]
            jobs[: len(states)] = before[states]
            cohorts[states] = 0.0
            cohorts[states, np.arange(len(states))] = opening[states]
            for uniformized in self._uniformized(ends=firm):
                propagate_cohorts(uniformized, cohorts, held, room[:2])
            kept += sum_of_smaller(cohorts, held, jobs, after).sum()
        return kept
