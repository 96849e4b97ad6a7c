"""A change's effects: the path with it less the path without it, at a few horizons."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from tradeladder.core.storage import read_provenance

GAINS = {"welfare_gain": "Home", "foreign_welfare_gain": "Foreign"}
DEFAULT_HORIZONS = (5.0, 20.0, 50.0)
# What every answer covers. Of each group of moments, it shows the first that the model has.
TOPICS: dict[str, list[tuple[str, ...]]] = {
    "growth": [("growth",), ("growth_since_news",), ("output_growth",)],
    "markups": [("aggregate_markup", "average_markup")],
    "entry": [("entry_rate",)],
    "turnover": [
        ("top_seller_turnover", "technology_leader_turnover", "job_destruction"),
        ("leader_turnover",),
    ],
    "trade": [("import_share",), ("export_share",)],
    "R&D": [("rd_share", "research_labor_share")],
}


def horizon_key(years: float) -> str:
    """A horizon in JSON. Infinity is all time."""
    return "all" if math.isinf(years) else f"{years:g}"


def paired_moments(series: xr.Dataset) -> list[str]:
    """The moments that a transition's dataset has both with the change and without it."""
    names = [str(name) for name, values in series.items() if values.dims == ("time",)]
    return [name for name in names if f"baseline_{name}" in series]


def by_topic(available: Iterable[str]) -> dict[str, list[str]]:
    """The moments that stand for each of `TOPICS`. A topic may have none."""
    names = set(available)
    return {
        topic: [next(n for n in group if n in names) for group in groups if names & set(group)]
        for topic, groups in TOPICS.items()
    }


def margin_factor(series: xr.Dataset) -> float:
    """Half a 95% interval, in standard errors. Replications are few, so it is Student's t."""
    replications = read_provenance(series.attrs).get("diagnostics", {}).get("replications")
    return float(stdtrit(replications - 1, 0.975)) if replications else math.nan


def effects_table(series: xr.Dataset, horizons: Sequence[float]) -> pd.DataFrame:
    """What `Transition.effects` returns, from a dataset whose `time` has these horizons."""
    series = series.sel(time=list(horizons))
    is_simulated = "standard_error" in series
    blocks = {}
    for name, country in GAINS.items():
        gains = series["welfare_gain"].sel(country=country)
        errors = series.get("welfare_gain_standard_error")
        error = np.nan if errors is None else errors.sel(country=country).to_numpy()
        blocks[name] = {"effect": gains.to_numpy(), "standard_error": error}
    for name in paired_moments(series):
        new = series[name].to_numpy()
        old = series[f"baseline_{name}"].to_numpy()
        error = np.nan
        if is_simulated:
            error = series["standard_error"].sel(measure=name, series="effect").to_numpy()
        blocks[name] = {
            "with_change": new,
            "no_change": old,
            "effect": new - old,
            "standard_error": error,
        }
    years = pd.Index(horizons, float, name="years")
    frames = {name: pd.DataFrame(block, years) for name, block in blocks.items()}
    table = pd.concat(frames, names=["moment"]).dropna(subset="effect")
    margin = margin_factor(series) * table.standard_error
    table = table.assign(interval_low=table.effect - margin, interval_high=table.effect + margin)
    columns = ["with_change", "no_change", "effect", "standard_error"]
    return table.reindex(columns=[*columns, "interval_low", "interval_high"])
