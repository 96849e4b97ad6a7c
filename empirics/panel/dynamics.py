"""Measuring firm dynamics, in a simulated panel or an observed one.

A first pass stores the firms' lives. A second finds each year's means and size quintiles. A third
adds up every family's sums by block of firms or industries, which the bootstrap then reweights.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from empirics.panel import demography, growth, leaders, performance
from empirics.panel.bootstrap import (
    LINES_NOT_FIRMS,
    draw_copies,
    draw_faults,
    is_of_leaders,
    resampled_unit,
    unit_fault,
    warn_of_few,
)
from empirics.panel.caveats import caveats
from empirics.panel.cells import CellMeans, Grid, Rows
from empirics.panel.columns import EMPLOYMENT_COLUMNS, Columns, warn_of_holes
from empirics.panel.dataset import Measured, dynamics_dataset, group_faults
from empirics.panel.reading import USUAL_COLUMNS, Source, StoredLives, open_source
from empirics.panel.sources import Panel, Recorded, run_warnings
from empirics.panel.sums import Family, NamedArrays, Sums, as_moments
from tradeladder.core.arrays import Floats
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name
from tradeladder.core.panel_statistics import CURVES, HORIZONS, LEADER_STATISTICS, moment_names

FAMILIES = [*demography.FAMILIES, *growth.FAMILIES, *performance.FAMILIES]
NAMES = moment_names([*LEADER_STATISTICS, *(n for one in FAMILIES for n in one.statistics)])
"""Every moment that `firm_dynamics` measures."""

ExactValues = Callable[[str | None], Mapping[str, float]]
"""Gives a country's moments with infinitely many lines, or nothing if they are not known."""

# Numbers of blocks are powers of two, so that a hash's remainder by the largest tells its block.
_MOST_BLOCKS = 512
_FEWEST_BLOCKS = 32
_BLOCK_CELLS_IN_MEMORY = 200_000
_DRAWN_VALUES_IN_MEMORY = 2e8


def measure_dynamics(
    panel: pd.DataFrame | Panel | Recorded,
    columns: Columns,
    named: Mapping[str, str | None],
    *,
    by: str | Sequence[str] | None,
    years: tuple[int, int] | None,
    statistics: Sequence[str] | None,
    draws: int,
    seed: int,
    resample: str | None,
    exact_values: ExactValues | None,
) -> xr.Dataset:
    """The dataset behind `abm.firm_dynamics`, which documents the options.

    Parameters
    ----------
    columns : the columns of firms, years, sales and industries, and the country that counts.
    named : the column of each further amount in `USUAL_COLUMNS`, or `AUTO`, or None.
    exact_values : the model's values, if a run made the panel.
    """
    by = list(dict.fromkeys([by] if isinstance(by, str) else by or ()))
    statistics = [statistics] if isinstance(statistics, str) else statistics
    _check_options(years, statistics, draws, seed)
    with recorded_warnings() as texts:
        source = open_source(panel, columns, named, by)
        resample, leaders_apart = resampled_unit(source.columns, resample)
        raise_together([unit_fault(source.columns, resample)])
        if resample == "firm" and source.has_lines and "market_size" in source.head.columns:
            raise InputError(LINES_NOT_FIRMS)
        names = _wanted(source, statistics)
        raise_together(group_faults(by, names))
        measured = _measure(source, names, years, draws, seed, resample)
        if leaders_apart and len(measured.drawn) > 1 and any(map(is_of_leaders, names)):
            measured = _with_industry_draws(measured, source, years, seed)
    if statistics is None:
        measured = measured.without_undefined()
    # Named statistics without draws are what a search asks for, many times over.
    if exact_values and (statistics is None or draws):
        measured = _with_exact_values(measured, source, exact_values)
    settings = {
        "columns": source.measures,
        "country": source.columns.country,
        "by": by,
        "years": years,
        "draws": draws,
        "seed": seed,
        "resampled": resample,
        "industry": source.columns.industry,
        "lines": _lines(panel),
        "firms_per_market": measured.firms_per_market,
        "industries": 0 if measured.by_industry is None else int(measured.leader_blocks.max()),
    }
    texts += run_warnings(panel)
    return dynamics_dataset(measured, caveats(source, measured.has_ties), settings, texts)


def _with_industry_draws(
    measured: Measured, source: Source, window: tuple[int, int] | None, seed: int
) -> Measured:
    """Add resamples of industries to those of firms, for the errors of leaders' statistics."""
    with recorded_warnings(show=False):  # The panel's holes have been warned of.
        again = _measure(source, measured.names, window, len(measured.drawn), seed, "industry")
    industries = int(again.leader_blocks.max())
    if industries < 2:
        return measured
    warn_of_few(industries)
    return replace(measured, by_industry=again.drawn, leader_blocks=again.leader_blocks)


def _lines(panel: object) -> int | None:
    """A run's independent product lines, over all replications."""
    if not isinstance(panel, Recorded):
        return None
    return int(panel.settings["lines"] * panel.settings.get("replications", 1))


def _with_exact_values(measured: Measured, source: Source, exact_values: ExactValues) -> Measured:
    """Add the event table's values, if the panel is a steady state's and is read as it is."""
    usual = {"sales": ["sales"], "jobs": EMPLOYMENT_COLUMNS}
    usual |= {measure: [column] for measure, column in USUAL_COLUMNS.items()}
    as_it_is = all(column in usual[measure] for measure, column in source.measures.items())
    as_it_is &= source.columns.required() == ["firm", "year", "sales", "line"]
    if not as_it_is or set(source.by) - {"year", "country"}:
        return measured
    countries = measured.groups.get("country", [source.columns.country] * len(measured.groups))
    # A closed economy's exact values are those of both its firms, and an open one's a country's.
    if source.columns.closed != (None in list(countries)):
        return measured
    known = {name: exact_values(name) for name in set(countries)}
    exact = [[known[one].get(name, np.nan) for one in countries] for name in measured.names]
    return replace(measured, exact=np.reshape(exact, measured.values.shape))


def _check_options(
    years: tuple[int, int] | None, statistics: Sequence[str] | None, draws: int, seed: int
) -> None:
    faults = draw_faults(draws, seed)
    if years is not None and not (isinstance(years, tuple | list) and len(years) == 2):
        faults.append(f"years must be a first and a last year, as in (10, 30), not {years!r}")
    elif years is not None:
        faults += [range_fault("each of years", one, 0, 10**6, whole=True) for one in years]
    known = [*NAMES, *CURVES]
    if statistics is not None:
        faults += [unknown_name("statistic", n, known) for n in statistics if n not in known]
        faults.append(None if len(statistics) else "statistics must name one at least")
    raise_together(faults)


def _measures_of(family: Family, source: Source) -> list[str | None]:
    """The amounts that a family uses, with None for one that the panel lacks."""
    choices = (need.split(" or ") for need in family.needs)
    return [next((one for one in some if one in source.measures), None) for some in choices]


def _needs_in_words(family: Family) -> str:
    return " and one of ".join(family.needs).replace("jobs", "employment")


def _wanted(source: Source, statistics: Sequence[str] | None) -> list[str]:
    """The moments to measure: those that were asked for, or all that the columns allow."""
    lacking = {
        name: family
        for family in FAMILIES
        if None in _measures_of(family, source)
        for name in family.statistics
    }
    if statistics is None:
        return [name for name in NAMES if name not in lacking]
    names = moment_names(statistics)
    raise_together(
        f"{name} needs a column of {_needs_in_words(lacking[name])}"
        for name in names
        if name in lacking
    )
    return names


def _measure(
    source: Source,
    names: list[str],
    window: tuple[int, int] | None,
    draws: int,
    seed: int,
    resample: str,
) -> Measured:
    """The moments `names` in the panel, and in `draws` resamples of the unit `resample`."""
    families = [one for one in FAMILIES if set(moment_names(one.statistics)) & set(names)]
    used = {"sales", "age", *(m for family in families for m in _measures_of(family, source))}
    with_leaders = bool(set(moment_names(LEADER_STATISTICS)) & set(names))
    firms_are_drawn = resample == "firm" and draws > 0
    contenders = with_leaders * (leaders.CONTENDERS if firms_are_drawn else 1)
    unit = source.columns.firm if resample == "firm" else str(source.columns.industry)

    with closing(StoredLives(source, unit, window)) as stored:
        stored.fill([name for name in source.measures if name in used], contenders, _MOST_BLOCKS)
        grid = stored.grid()
        warn_of_holes(grid.first_year + np.flatnonzero(grid.seen), stored.blank_ends)
        if draws * grid.results * len(names) > _DRAWN_VALUES_IN_MEMORY:
            raise InputError(
                f"{draws:,} draws of {len(names)} statistics in {grid.results:,} group(s) do not "
                "fit in memory; ask for fewer draws or statistics"
            )
        copies = _bootstrap(stored.units, grid, draws, seed)
        cell_means = (
            CellMeans(stored.lives, grid) if any(one.relative for one in families) else None
        )
        found = _firm_statistics(stored, grid, cell_means, families, copies)
        led = leaders.Leaders({}, np.zeros(grid.results, np.int64), None)
        if with_leaders:
            horizons = [n for n in HORIZONS if n == 1 or f"leader_turnover_{n}" in names]
            markets = leaders.whole_markets(stored.contenders, stored.contender_rows)
            led = leaders.leader_statistics(
                markets, grid, copies, horizons, firms_are_drawn=firms_are_drawn
            )
    moments = as_moments(found | led.statistics)
    values = np.stack([moments[name] for name in names], axis=1)
    labels = pd.DataFrame(list(stored.groups.labels), columns=stored.groups.columns)
    if grid.by_year:
        years = pd.DataFrame({source.columns.year: grid.first_year + np.arange(grid.years)})
        labels = labels.merge(years, how="cross")
    exact = np.full_like(values[0], np.nan)
    has_ties = cell_means is not None and cell_means.has_ties
    blocks = int(np.count_nonzero(copies[0]))
    return Measured(
        names=names,
        groups=labels[source.by],
        values=values[0],
        exact=exact,
        drawn=values[1:],
        blocks=blocks,
        rows=stored.rows,
        has_ties=has_ties,
        firms_per_market=led.firms_per_market,
        leader_blocks=led.blocks,
    )


def _bootstrap(units: set[int], grid: Grid, draws: int, seed: int) -> Floats:
    """(1 + draws, blocks) copies of each block: in the sample itself, and then in each draw."""
    blocks = _MOST_BLOCKS if draws else 1
    while blocks > _FEWEST_BLOCKS and blocks * grid.cells > _BLOCK_CELLS_IN_MEMORY:
        blocks //= 2
    filled = sorted({unit % blocks for unit in units})
    draws = draws if len(filled) > 1 else 0
    copies = np.zeros((1 + draws, blocks))
    copies[0, filled] = 1
    for row, drawn in zip(copies[1:], draw_copies(len(filled), draws, seed), strict=True):
        row[filled] = drawn
    return copies


def _firm_statistics(
    stored: StoredLives,
    grid: Grid,
    cell_means: CellMeans | None,
    families: list[Family],
    copies: Floats,
) -> NamedArrays:
    """The families' statistics, for each row of (draws, blocks) `copies`."""
    all_sums = [Sums(grid, copies.shape[1]) for _ in families]
    for lives in stored.lives if families else ():
        rows = Rows(lives, grid, cell_means)
        for family, sums in zip(families, all_sums, strict=True):
            sums.start(rows)
            family.add(rows, sums)
    found: NamedArrays = {}
    batches = np.array_split(copies, min(len(copies) * grid.cells // 200_000 + 1, len(copies)))
    for family, sums in zip(families, all_sums, strict=True):
        parts = [family.formulas(sums.drawn(batch), grid) for batch in batches]
        found |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return found
