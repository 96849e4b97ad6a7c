"""Definitions that a release has corrected, and whether a file saved before it is affected.

The first two releases both call themselves 0.1.0, and record neither `closed` nor `scaled`, so each
test below reads a file's contents. To record a correction, add a row to `CORRECTIONS`.
"""

import re
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tradeladder.core.errors import ModelWarning
from tradeladder.core.storage import RecordLike, read_provenance

_PREFIXES = re.compile(r"^(simulated_|standard_error_|baseline_|effect_on_|foreign_)+")
_MOST_NAMED = 4


@dataclass(frozen=True)
class Contents:
    """What a saved file tells of itself.

    Attributes
    ----------
    origin : its provenance, with `kind` at least. Without `tradeladder_version` it is of 0.1.0.
    moments : the names of its moments, without prefixes.
    data : its variables, if it is a netCDF file.
    """

    origin: RecordLike
    moments: Collection[str]
    data: xr.Dataset = field(default_factory=xr.Dataset)

    @property
    def settings(self) -> RecordLike:
        """Those of the simulation or the measurement."""
        return self.origin.get("settings") or {}


class Correction(NamedTuple):
    """One change of definition.

    Attributes
    ----------
    release : the first that has the new definition.
    kinds : of the results that it bears on.
    moments : a regular expression for the moments' names, or None if it bears on most.
    affects : whether a file of such a kind, saved before that release, has the old numbers.
    change : what was wrong, in a clause.
    """

    release: str
    kinds: tuple[str, ...]
    moments: str | None
    affects: Callable[[Contents], bool]
    change: str


def _has_trade_over_gdp(file: Contents) -> bool:
    """The release that corrected these shares kept the old ratios, under new names."""
    return "relative_gdp" in file.moments and not (
        "exports_to_gdp" in file.moments or "source" in file.origin
    )


def _is_closed(file: Contents) -> bool:
    """An open economy that has a market also has an import share."""
    has_one_market = "hhi" in file.moments and "import_share" not in file.moments
    return bool(file.origin.get("closed")) or has_one_market


def _is_closed_and_unbalanced(file: Contents) -> bool:
    """Whether a closed economy is anywhere but in a steady state with its two firms alike."""
    if not _is_closed(file):
        return False
    if file.origin["kind"] == "transition" or "path" in file.data or file.settings.get("start"):
        return True
    if "distribution" not in file.data or "gap" not in file.data.coords:
        return False
    by_gap = file.data["distribution"].to_series().groupby(file.data["gap"].to_numpy()).sum()
    return not np.allclose(by_gap, by_gap.reindex(-by_gap.index, fill_value=0), atol=1e-7)


def _has_means_along_a_path(file: Contents) -> bool:
    """A run of a ladder model along a path, or a transition with that run's table."""
    if file.origin["kind"] == "run":
        return "path" in file.data and "state" in file.data.dims
    has_table = "simulated_effects" in file.origin.get("report", {}).get("tables", ())
    return has_table and "replications" not in file.origin.get("diagnostics", ())


def _has_unpaid_interventions(file: Contents) -> bool:
    """A switch to another solved economy names no event, and its R&D is paid for."""
    listed = (file.settings.get(name, ()) for name in ("interventions", "baseline_interventions"))
    return any(done["event"] for interventions in listed for done in interventions)


def _is_scaled_with_two_sellers(file: Contents) -> bool:
    if "domestic_sales" not in file.data:
        return False
    home = file.data["domestic_sales"].sel(country="Home")
    foreign = file.data["export_sales"].sel(country="Foreign")
    is_scaled = "own productivity" in home.attrs.get("units", "")
    return is_scaled and bool(((home.to_numpy() > 0) & (foreign.to_numpy() > 0)).any())


def _resampled_firms(file: Contents) -> bool:
    """A targets file does not say what was resampled, and from data that was firms by default."""
    settings = file.settings
    return settings.get("resampled", "firm") == "firm" and bool(settings.get("draws", 1))


_OF_MODELS = ("economy", "run", "transition", "sweep")
_OF_DATA = ("firm_dynamics", "moment_estimates", "targets")

CORRECTIONS = (
    Correction(
        "0.2.0",
        _OF_MODELS,
        "export_share|import_share",
        _has_trade_over_gdp,
        "these were the ratios that are now called exports_to_gdp and imports_to_spending",
    ),
    Correction(
        "0.2.0",
        _OF_MODELS,
        None,
        _is_closed_and_unbalanced,
        "away from a symmetric steady state, a closed economy's growth, markups, entry and job "
        "flows were those of one firm in each line, and now count both",
    ),
    Correction(
        "0.2.0",
        _OF_MODELS,
        "leader_turnover",
        _is_closed,
        "a closed economy's leader was the firm called Home, and is now the line's top seller",
    ),
    Correction(
        "0.2.0",
        ("run", "transition"),
        None,
        _has_means_along_a_path,
        "simulated means over the whole run included date 0, and any years before two worlds "
        "parted, which dilutes effects",
    ),
    Correction(
        "0.2.0",
        ("run",),
        r"(.*_)?rd(_.*)?",
        _has_unpaid_interventions,
        "R&D left out the cost of a world's interventions, so they looked free",
    ),
    Correction(
        "0.2.0",
        _OF_MODELS,
        "top_seller_turnover",
        _is_scaled_with_two_sellers,
        "in a scaled model, two sellers were ranked by sales per unit of their own productivity",
    ),
    Correction(
        "0.2.0",
        _OF_DATA,
        r"leader_(turnover|survival|spell).*|top_seller_turnover",
        _resampled_firms,
        "standard errors of leaders' statistics came from resampling firms, and were too small, "
        "and a tie for the lead went to the first firm",
    ),
    Correction(
        "0.2.0",
        _OF_DATA,
        "hhi|leader_size",
        _resampled_firms,
        "with several industries, standard errors of concentration came from resampling firms",
    ),
    Correction(
        "0.2.0",
        ("targets",),
        None,
        lambda file: bool(file.origin.get("closed")),
        "a closed economy's panel was measured on the firms called Home, and now on both firms",
    ),
    Correction(
        "0.2.0",
        ("targets",),
        "export_share|import_share",
        lambda file: "exports_to_gdp" in file.origin.get("model_moments", ()),
        "this model matched them to what it now calls exports_to_gdp and imports_to_spending",
    ),
)


def corrections_of(file: Contents) -> list[str]:
    """A sentence for each correction since the file was saved that bears on its numbers."""
    saved_by = str(file.origin.get("tradeladder_version", "0.1.0"))
    texts = []
    for correction in CORRECTIONS:
        is_later = _numbers(correction.release) > _numbers(saved_by)
        if not (is_later and file.origin["kind"] in correction.kinds):
            continue
        names = [name for name in file.moments if re.fullmatch(correction.moments or ".*", name)]
        if not (names and correction.affects(file)):
            continue
        listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
        what = listed if correction.moments else "its moments"
        texts.append(
            f"saved by tradeladder {saved_by}, before {correction.release} corrected {what}: "
            f"{correction.change}. Compute it again"
        )
    return texts


def corrections_of_result(dataset: xr.Dataset) -> list[str]:
    """`corrections_of` a saved result, or of each case of a saved comparison."""
    texts = (text for file in _contents(dataset) for text in corrections_of(file))
    return list(dict.fromkeys(texts))


def warn_of_corrections(texts: list[str], path: str | Path) -> None:
    """Raise each sentence as a warning about this file."""
    for text in texts:
        warnings.warn(f"{path}: {text}", ModelWarning, stacklevel=3)


def _contents(dataset: xr.Dataset) -> Iterator[Contents]:
    origin = read_provenance(dataset.attrs)
    if origin["kind"] != "comparison":
        names = dataset["moment"].to_numpy() if "moment" in dataset.coords else dataset.data_vars
        yield Contents(origin, _without_prefixes(names), dataset)
        return
    values = dataset["effect" if "effect" in dataset else "value"]
    for name, case in origin["cases"].items():
        known = values.sel(case=name).dropna("moment", how="all")["moment"].to_numpy()
        yield Contents({**origin, **case}, _without_prefixes(known))


def _without_prefixes(names: Any) -> list[str]:
    return list(dict.fromkeys(_PREFIXES.sub("", str(name)) for name in names))


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
