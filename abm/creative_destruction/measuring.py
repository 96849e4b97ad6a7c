"""An economy's firms and its moments, year by year."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.creative_destruction.kernels import EXPORTED, IMPORTED, NONTRADED
from abm.creative_destruction.world import Sales, World
from analytic.creative_destruction.formulas import expectations
from analytic.ladder import FOREIGN, HOME, PREFIXES, Floats, Integers

SIZE_CLASSES = (1, 2, 3, 5, 10, 20)  # Least number of varieties in each.


class Firms(NamedTuple):
    """A country's active firms, in order of number. Employment is in units of Home's labor."""

    number: Integers
    varieties: Integers
    domestic_sales: Floats
    export_sales: Floats
    employment: Floats
    export_employment: Floats


def firms_of(world: World, sales: Sales, country: int) -> Firms:
    """Add varieties up by owner."""
    made = np.flatnonzero(world.status != (IMPORTED if country == HOME else EXPORTED))
    number, firm, varieties = np.unique(
        world.owner[country, made], return_inverse=True, return_counts=True
    )
    jobs = sales.wages[country] * (1 if country == HOME else world.wage)
    columns = (*sales.revenue[country], jobs.sum(axis=0), jobs[1])
    return Firms(
        number,
        varieties,
        *(np.bincount(firm, column[made], len(number)).astype(float) for column in columns),
    )


def _job_flows(old: Firms, new: Firms) -> dict[str, float]:
    _, was, now = np.intersect1d(old.number, new.number, assume_unique=True, return_indices=True)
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


def _expected(world: World) -> dict[str, float]:
    exported, _, imported = np.bincount(world.status, minlength=3) / len(world.status)
    home, foreign = world.best[:, world.status == NONTRADED]
    sides = (
        expectations(world.parameters, HOME, world.wage, exported, imported, home / foreign),
        expectations(world.parameters, FOREIGN, 1 / world.wage, imported, exported, foreign / home),
    )
    return {
        f"expected_{p}{n}": v
        for p, side in zip(PREFIXES, sides, strict=True)
        for n, v in side.items()
    }


def _counted(counts: Integers, stock: Integers) -> dict[str, float]:
    """Tables 2 and 3 as frequencies, at the wage before the draws."""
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


def levels(world: World, sales: Sales, firms: Firms) -> dict[str, float]:
    """What can be measured in a single year."""
    revenue, size = sales.revenue[HOME].sum(axis=1), len(world.status)
    tfpr = np.log((firms.domestic_sales + firms.export_sales) / firms.employment)
    exports = firms.export_sales > 0
    moments = {
        "relative_wage": world.wage if revenue[1] > 0 else np.nan,
        "export_share": revenue[1] / revenue.sum(),
        "exported_varieties": (world.status == EXPORTED).mean(),
        "exporter_share": exports.sum() / np.float64(len(exports)),
        "aggregate_markup": revenue.sum() / sales.wages[HOME].sum(),
        "tfpr_premium": np.exp(
            tfpr[exports].sum() / exports.sum() - tfpr[~exports].sum() / (~exports).sum()
        ),
        "trade_imbalance": abs(world.imbalance),
        "log_consumption_wage": sales.log_consumption_wage[HOME],
        "log_product_wage": sales.log_product_wage[HOME],
        "log_consumption": sales.log_consumption_wage[HOME] + np.log(world.income[HOME]),
    }
    classes = np.histogram(firms.varieties, [*SIZE_CLASSES, np.inf])[0] / len(exports)
    moments |= {
        f"firms_from_size_{n}": share for n, share in zip(SIZE_CLASSES, classes, strict=True)
    }
    for country, own in ((HOME, EXPORTED), (FOREIGN, IMPORTED)):
        profit = size * (sales.revenue[country] - sales.wages[country]).sum(axis=0)
        for name, held in (
            ("exported", world.status == own),
            ("nontraded", world.status == NONTRADED),
        ):
            moments[f"{PREFIXES[country]}{name}_profit"] = profit[held].sum() / held.sum()
    return moments


def measure(world: World, years: int, earlier: Firms | None = None) -> pd.DataFrame:
    """Moments in years 0 to `years`. The first flows count from `earlier` firms, if given."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sales = world.sales()
        firms = firms_of(world, sales, HOME)
        past, rows = deque([earlier or firms], maxlen=5), [levels(world, sales, firms)]
        for _ in range(years):
            row, stock, before = _expected(world), np.bincount(world.status, minlength=3), sales
            row |= _counted(world.step(), stock)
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


def panel_years(world: World, years: int) -> Iterator[pd.DataFrame]:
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
                }
            )
