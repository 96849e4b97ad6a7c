"""Job flows, entry and exit by age and by size, size by age, and moves between size classes."""

from functools import partial

import numpy as np

from empirics.panel.cells import Grid, Rows
from empirics.panel.jobs import JOB_FLOWS
from empirics.panel.sums import Family, NamedArrays, Sums, add_by_size, by_size, ratio
from tradeladder.core.arrays import Floats
from tradeladder.core.panel_statistics import SIZE_CLASSES, YOUNGEST_AGES

_NEGLIGIBLE_SHARE = 1e-12


def _flow_terms(rows: Rows) -> dict[str, np.ndarray]:
    return {
        "can_enter": rows.can_enter,
        "entries": rows.can_enter & rows.lives.first,
        "can_exit": rows.can_exit,
        "exits": rows.can_exit & rows.lives.last,
    }


def _rates(total: NamedArrays, entry_name: str, exit_name: str) -> NamedArrays:
    return {
        entry_name: ratio(total["entries"], total["can_enter"]),
        exit_name: ratio(total["exits"], total["can_exit"]),
    }


def _add_firms(rows: Rows, sums: Sums) -> None:
    sums.add_by_cell("alive", np.ones(len(rows.cell)))
    sums.add_by_cell("first", rows.lives.first)
    sums.add_by_cell("last", rows.lives.last)


def _yearly_rates(total: NamedArrays, grid: Grid) -> NamedArrays:
    """A first row is an entry only if the panel has the year before, and likewise for exits."""

    def rate(name: str, counts: np.ndarray) -> Floats:
        return ratio(grid.pooled(total[name] * counts), grid.pooled(total["alive"] * counts))

    return {
        "yearly_entry_rate": rate("first", grid.has_neighbor(-1)),
        "yearly_exit_rate": rate("last", grid.has_neighbor(1)),
    }


def _add_ages(rows: Rows, sums: Sums) -> None:
    firms = np.tile(rows.grid.seen, rows.grid.groups)[rows.cell]
    sums.add_in_class(_flow_terms(rows) | {"firms": firms}, rows.age_class, len(YOUNGEST_AGES))


def _ages(total: NamedArrays, grid: Grid) -> NamedArrays:
    shares = ratio(total["firms"], total["firms"].sum(axis=2, keepdims=True))
    flows = _rates(total, "entry_rate_by_age", "exit_rate_by_age")
    return {"firm_share_by_age": shares, **flows}


def _add_size_by_age(rows: Rows, sums: Sums) -> None:
    sells = ~np.isnan(rows.relative_size)
    terms = {"firms": sells, "size": rows.relative_size}
    sums.add_in_class(terms, rows.age_class, len(YOUNGEST_AGES))
    sums.add("all_firms", sells)
    sums.add("all_size", rows.relative_size)


def _size_by_age(total: NamedArrays, grid: Grid) -> NamedArrays:
    # The mean is zero in the sample, but not in a bootstrap draw.
    mean = ratio(total["all_size"], total["all_firms"])
    return {"size_by_age": ratio(total["size"], total["firms"]) - mean[..., None]}


def _add_moves(rows: Rows, sums: Sums, years: int) -> None:
    """Count the firms that are at most in one class now and at most in another later.

    A firm that is split between classes keeps its place among its ties, so the smaller of its two
    shares counts. Otherwise firms whose sales never change would seem to move.
    """
    survives = 1.0 * (rows.lives.years_left >= years)
    later = np.roll(rows.up_to_class, -years, axis=1)
    for origin, now in enumerate(rows.up_to_class):
        sums.add_each(f"from {origin}", np.minimum(now * survives, later))


def _move_counts(total: NamedArrays) -> Floats:
    """(draws, results, classes, classes) firms by their class at each date."""
    at_most = np.stack([total[f"from {origin}"] for origin in range(SIZE_CLASSES)], axis=2)
    counts = np.diff(np.diff(at_most, axis=2, prepend=0), axis=3, prepend=0)
    return np.where(counts > _NEGLIGIBLE_SHARE * at_most[..., -1:, -1:], counts, 0.0)


def _yearly_moves(total: NamedArrays, grid: Grid) -> NamedArrays:
    counts = _move_counts(total)
    return {
        "rank_transition": ratio(counts, counts.sum(axis=3, keepdims=True)),
        "rank_persistence": ratio(np.trace(counts, axis1=2, axis2=3), counts.sum(axis=(2, 3))),
    }


def _five_year_moves(total: NamedArrays, grid: Grid) -> NamedArrays:
    return {"five_year_rank_transition": _yearly_moves(total, grid)["rank_transition"]}


ENTRY_AND_EXIT = Family(
    ["yearly_entry_rate", "yearly_exit_rate"], _add_firms, _yearly_rates, one_pass=True
)
_RATES_BY_SIZE = ("entry_rate_by_size", "exit_rate_by_size")

FAMILIES = [
    ENTRY_AND_EXIT,
    JOB_FLOWS,
    Family(["firm_share_by_age", "entry_rate_by_age", "exit_rate_by_age"], _add_ages, _ages),
    Family(["size_by_age"], _add_size_by_age, _size_by_age, relative=True),
    Family(
        _RATES_BY_SIZE,
        lambda rows, sums: add_by_size(rows, sums, _flow_terms(rows)),
        lambda total, grid: _rates(by_size(total), *_RATES_BY_SIZE),
        relative=True,
    ),
    Family(
        ["rank_persistence", "rank_transition"],
        partial(_add_moves, years=1),
        _yearly_moves,
        relative=True,
    ),
    Family(
        ["five_year_rank_transition"], partial(_add_moves, years=5), _five_year_moves, relative=True
    ),
]
