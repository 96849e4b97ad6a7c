"""An economy's firms and its moments, year by year."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.creative_destruction.markets import EXPORTED, IMPORTED, NONTRADED, classify
from abm.creative_destruction.world import Sales, VarietyEconomy
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Integers
from analytic.models.creative_destruction import CreativeDestruction
from analytic.models.creative_destruction.formulas import expectations
from analytic.models.creative_destruction.moments import SIZE_CLASSES


class ActiveFirms(NamedTuple):
    """A country's active firms, in order of number. Employment is in units of Home's labor."""

    number: Integers
    varieties: Integers
    domestic_sales: Floats
    export_sales: Floats
    employment: Floats
    export_employment: Floats


def firms_of(world: VarietyEconomy, sales: Sales, country: int) -> ActiveFirms:
    """Add varieties up by owner."""
    made, size = np.flatnonzero(world.made[country]), len(world.status)
    owner, made = np.divmod(np.sort(world.owner[country, made] * size + made), size)
    is_first = np.diff(owner, prepend=-1) > 0
    number, firm = owner[is_first], np.cumsum(is_first) - 1
    jobs = sales.wages[country] * (1 if country == HOME else world.wage)
    columns = (*sales.revenue[country], jobs.sum(axis=0), jobs[1])
    return ActiveFirms(
        number,
        np.bincount(firm),
        *(np.bincount(firm, column[made], len(number)).astype(float) for column in columns),
    )


def _job_flows(old: ActiveFirms, new: ActiveFirms) -> dict[str, float]:
    now = np.searchsorted(new.number, old.number)
    was = np.flatnonzero(np.append(new.number, -1)[now] == old.number)
    now = now[was]
    before, after = old.employment[was], new.employment[now]
    kept, jobs = np.minimum(before, after).sum(), new.employment.sum()
    exports_kept = np.minimum(old.export_employment[was], new.export_employment[now]).sum()
    return {
        "job_creation": jobs - kept,
        "job_destruction": old.employment.sum() - kept,
        "job_creation_by_entry": jobs - after.sum(),
        "job_destruction_by_exit": old.employment.sum() - before.sum(),
        "job_creation_by_exports": new.export_employment.sum() - exports_kept,
        "entry_rate": 1 - len(now) / max(len(new.number), 1),
        "exit_rate": 1 - len(was) / max(len(old.number), 1),
    }


def expected(world: VarietyEconomy) -> list[dict[str, float]]:
    """Each country's expected growth and chances of Tables 2 and 3 in the coming year."""
    exported, _, imported = np.bincount(world.status, minlength=3) / len(world.status)
    log_lead = np.log((world.best[HOME] / world.best[FOREIGN])[world.status == NONTRADED])
    return [
        expectations(world.parameters, HOME, world.wage, exported, imported, log_lead),
        expectations(world.parameters, FOREIGN, 1 / world.wage, imported, exported, -log_lead),
    ]


def mean_profits(world: VarietyEconomy, sales: Sales) -> Floats:
    """(country, 2) profit per exported and per non-traded variety; NaN where there is none."""
    size, held = len(world.status), np.bincount(world.status, minlength=3)
    profits = (sales.revenue - sales.wages).sum(axis=1)
    with np.errstate(invalid="ignore"):
        home, foreign = (size * np.bincount(world.status, own, 3) / held for own in profits)
    return np.array([home[[EXPORTED, NONTRADED]], foreign[[IMPORTED, NONTRADED]]])


def _step_and_count(world: VarietyEconomy) -> dict[str, float]:
    """Advance a year. Returns Tables 2 and 3 as frequencies, at the wage before the draws."""
    stock, (hit, country, won) = np.bincount(world.status, minlength=3), world.innovate()
    # By innovator, old status and new status, which is 3 for a draw that fell short.
    new = np.where(won, classify(world.best.take(hit, axis=1), world.tariffs, world.wage)[0], 3)
    cells = 12 * country + 4 * world.status[hit] + new
    counts = np.bincount(cells, minlength=24).reshape(2, 3, 4)
    world.settle()
    mirrored = counts[::-1, ::-1][:, :, [2, 1, 0, 3]]
    moments: dict[str, float] = {}
    for prefix, (own, other), held in zip(
        PREFIXES, (counts, mirrored), (stock, stock[::-1]), strict=True
    ):
        found = {
            "innovation_rate": own.sum() / held.sum(),
            "gain_exported": own[:, EXPORTED].sum() / own.sum(),
            "gain_nontraded": own[:, NONTRADED].sum() / own.sum(),
            "lose_exported": (own[EXPORTED].sum() + other[EXPORTED, IMPORTED]) / held[EXPORTED],
            "lose_export_market": other[EXPORTED, NONTRADED] / held[EXPORTED],
            "lose_nontraded": (own[NONTRADED].sum() + other[NONTRADED, IMPORTED]) / held[NONTRADED],
        }
        moments |= {prefix + name: value for name, value in found.items()}
    return moments


def levels(world: VarietyEconomy, sales: Sales, firms: ActiveFirms) -> dict[str, float]:
    """What can be measured in a single year."""
    revenue = sales.revenue[HOME].sum(axis=1)
    tfpr = np.log((firms.domestic_sales + firms.export_sales) / firms.employment)
    exports, labor = firms.export_sales > 0, world.parameters.foreign_labor
    consumption = sales.log_consumption_wage + np.log(world.income * [1, world.wage / labor])
    moments = {
        "relative_wage": world.wage if revenue[1] > 0 else np.nan,
        "export_share": revenue[1] / revenue.sum(),
        "exported_varieties": (world.status == EXPORTED).mean(),
        "exporter_share": exports.sum() / np.float64(len(exports)),
        "aggregate_markup": revenue.sum() / sales.wages[HOME].sum(),
        "tfpr_premium": np.exp(tfpr @ exports / exports.sum() - tfpr @ ~exports / (~exports).sum()),
        "trade_imbalance": abs(world.imbalance),
        "log_consumption_wage": sales.log_consumption_wage[HOME],
        "log_product_wage": sales.log_product_wage[HOME],
        "log_consumption": consumption[HOME],
        "foreign_log_consumption": consumption[FOREIGN],
    }
    classes = np.histogram(firms.varieties, [*SIZE_CLASSES, np.inf])[0] / len(exports)
    moments |= {
        f"firms_from_size_{n}": share for n, share in zip(SIZE_CLASSES, classes, strict=True)
    }
    for prefix, (exported, nontraded) in zip(PREFIXES, mean_profits(world, sales), strict=True):
        moments |= {f"{prefix}exported_profit": exported, f"{prefix}nontraded_profit": nontraded}
    return moments


def measure(
    world: VarietyEconomy,
    path: Sequence[CreativeDestruction],
    earlier: ActiveFirms | None = None,
    *,
    with_expected: bool = False,
    changes: Mapping[float, CreativeDestruction] | None = None,
) -> pd.DataFrame:
    """Moments at the start and after each year, whose arrival rates are in `path`.

    The first flows count from `earlier` firms, if given. `with_expected` adds each year's
    `expected` values, under names that start with expected_. Markets clear under new
    parameters from the dates in `changes`, after the draws of the year that ends then.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        sales = world.sales()
        firms = firms_of(world, sales, HOME)
        past, rows = deque([earlier or firms], maxlen=5), [levels(world, sales, firms)]
        for year, parameters in enumerate(path, start=1):
            world.parameters = parameters
            before = sales
            sides = zip(PREFIXES, expected(world), strict=True) if with_expected else ()
            row = {f"expected_{p}{name}": v for p, side in sides for name, v in side.items()}
            row |= _step_and_count(world)
            if changes and year in changes:
                world.adopt(changes[year])
            sales = world.sales()
            firms = firms_of(world, sales, HOME)
            growth = sales.log_consumption_wage - before.log_consumption_wage
            row |= {"growth": growth[HOME], "foreign_growth": growth[FOREIGN]}
            row |= levels(world, sales, firms) | _job_flows(past[-1], firms)
            if len(past) == 5:
                row |= {f"five_year_{name}": v for name, v in _job_flows(past[0], firms).items()}
            past.append(firms)
            rows.append(row)
    return pd.DataFrame(rows)


def panel_years(world: VarietyEconomy, years: int) -> Iterator[pd.DataFrame]:
    """Each country's active firms in years 0 to `years`. Money is in Home's wage bill."""
    for year in range(years + 1):
        if year:
            world.step()
        sales, history = world.sales(), np.array(world.firms_by_year)
        for country, wage in ((HOME, 1), (FOREIGN, 1 / world.wage)):
            firms = firms_of(world, sales, country)
            revenue = firms.domestic_sales + firms.export_sales
            born = np.searchsorted(history[:, country], firms.number, side="right")
            yield pd.DataFrame(
                {
                    "firm": 2 * firms.number + country,
                    "country": pd.Categorical.from_codes(
                        np.full(len(born), country), ["Home", "Foreign"]
                    ),
                    "year": year,
                    "age": np.where(born > 0, len(history) - 1 - born, np.nan),
                    "varieties": firms.varieties,
                    "sales": revenue,
                    "domestic_sales": firms.domestic_sales,
                    "export_sales": firms.export_sales,
                    "employment": firms.employment,
                    "markup": revenue / (wage * firms.employment),
                    # A firm that is missing for some years sold nothing in them.
                    "absence_is_exit": np.int8(1),
                }
            )
