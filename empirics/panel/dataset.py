"""The dataset that `firm_dynamics` returns, with a variable for each statistic."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from empirics.panel.bootstrap import Uncertainty, uncertainty, with_leaders_by_industry
from empirics.panel.engine import Measured
from tradeladder.core.arrays import Floats
from tradeladder.core.catalogue import describe_moment
from tradeladder.core.errors import InputError
from tradeladder.core.panel_statistics import CLASSES, CURVES, moment_keys, stands_alone
from tradeladder.core.storage import RecordLike, provenance
from tradeladder.reporting.report import moment_labels

_MOST_GROUPS = 20_000  # Of all combinations of the groups' labels.


def _axis(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A column's distinct labels in their natural order, and the place of each label."""
    if labels.dtype.kind not in "iuf":
        labels = labels.astype(str)
    places, distinct = pd.factorize(labels)
    # Numbers that were read as text still count up, and Home comes before Foreign.
    numbers = np.where(distinct == "Home", -np.inf, pd.to_numeric(distinct, errors="coerce"))
    keys = pd.DataFrame({"number": numbers, "label": distinct})
    order = keys.sort_values(["number", "label"]).index.to_numpy()
    return np.array(distinct.tolist())[order], np.argsort(order)[places]


def _on_axes(measured: Measured) -> tuple[dict[str, np.ndarray], Floats, Floats, Floats]:
    """Coordinates of the groups, and the values, exact values and draws with an axis for each."""
    axes = {str(name): _axis(measured.groups[name]) for name in measured.groups}
    shape = [len(labels) for labels, _ in axes.values()]
    if np.prod(shape, dtype=float) > _MOST_GROUPS:
        raise InputError(f"by={list(axes)} has too many combinations of values; use fewer columns")
    stacked = np.concatenate([[measured.values, measured.exact], measured.drawn])
    if not axes:
        return {}, stacked[0, :, 0], stacked[1, :, 0], stacked[2:, :, 0]
    on_axes = np.full((*stacked.shape[:2], *shape), np.nan)
    position = np.ravel_multi_index([places for _, places in axes.values()], shape)
    on_axes.reshape(*stacked.shape[:2], -1)[:, :, position] = stacked
    return {name: labels for name, (labels, _) in axes.items()}, on_axes[0], on_axes[1], on_axes[2:]


def _uncertainty(measured: Measured, values: Floats, drawn: Floats) -> Uncertainty:
    """Of `values` and `drawn`, which are those of `measured` with an axis for each group."""
    found = uncertainty(values, drawn)
    if measured.by_industry is None:
        return found
    by_industry = _on_axes(replace(measured, drawn=measured.by_industry))[3]
    counts = np.broadcast_to(measured.leader_blocks.astype(float), measured.values.shape)
    industries = np.nan_to_num(_on_axes(replace(measured, values=counts))[1])
    return with_leaders_by_industry(
        measured.names, found, uncertainty(values, by_industry), industries
    )


def _named_variables(
    names: list[str], columns: Mapping[str, Floats], by: list[str], caveats: Mapping[str, str]
) -> dict[str, Any]:
    """A variable for each moment, or for its curve, under each of the prefixes in `columns`."""
    place = {name: position for position, name in enumerate(names)}
    curves = [curve for curve in CURVES.values() if place.keys() & set(curve.names)]
    variables: dict[str, Any] = {}
    for prefix, values in columns.items():
        for name in filter(stands_alone, names):
            about = describe_moment(name).attributes
            about |= {"caveat": caveats[name]} if name in caveats else {}
            variables[prefix + name] = (by, values[place[name]], about)
        padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
        for curve in curves:
            shape = [len(CLASSES[dimension]) for dimension in curve.dimensions]
            places = np.reshape([place.get(name, -1) for name in curve.names], shape)
            about = {"units": curve.unit, "description": curve.definition}
            if marked := [caveats[name] for name in curve.names if name in caveats]:
                about["caveat"] = marked[0]
            variables[prefix + curve.name] = ([*curve.dimensions, *by], padded[places], about)
    return variables


def group_faults(by: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that cannot name a dimension of a result with these moments."""
    statistics = [*filter(stands_alone, names), *CURVES]
    taken = {prefix + name for prefix in ("", "standard_error_", "exact_") for name in statistics}
    taken |= {"value", "standard_error", "exact", "caveat", "moment_covariance", *CLASSES}
    taken |= {"moment", "row", "column", "."}  # In a netCDF file, a dot is the file itself.
    return [f"the result uses the name {n!r} itself; rename that column" for n in by if n in taken]


def dynamics_dataset(
    measured: Measured,
    caveats: Mapping[str, str],
    settings: RecordLike,
    warned: Sequence[str],
) -> xr.Dataset:
    """Assemble the result.

    Parameters
    ----------
    caveats : by moment, what to bear in mind about it.
    settings : how it was measured, for the provenance.
    warned : the warnings to keep.
    """
    names = measured.names
    coordinates, values, exact, drawn = _on_axes(measured)
    by = list(coordinates)
    errors, covariance = _uncertainty(measured, values, drawn)
    columns = {"": values, "standard_error_": errors}
    if not np.isnan(exact).all():
        columns["exact_"] = exact
    variables = _named_variables(names, columns, by, caveats)
    used = {dimension for dimensions, *_ in variables.values() for dimension in dimensions}
    classes = {name: labels for name, labels in CLASSES.items() if name in used - set(by)}

    units = {"units": "see moment_labels"}
    variables |= {
        "value": (["moment", *by], values, units),
        "standard_error": (["moment", *by], errors, units),
        "exact": (["moment", *by], exact, units),
        "caveat": ("moment", np.array([caveats.get(name, "") for name in names], str)),
    }
    if covariance is not None:
        keys = moment_keys(names, coordinates)
        classes |= {"row": keys, "column": keys}
        about = {"units": "product of units"}
        variables["moment_covariance"] = (["row", "column"], covariance, about)
    attributes = provenance(
        "firm_dynamics",
        None,
        settings={**settings, "rows": measured.rows, "blocks": measured.blocks},
        moment_labels=moment_labels(names, None),
    )
    if warned:
        attributes["warnings"] = json.dumps(list(warned))
    return xr.Dataset(variables, {"moment": names, **classes, **coordinates}, attributes)
