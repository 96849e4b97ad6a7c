"""A run's panel, through `moments` and `calibrate`, gives back a hidden parameter."""

import functools
from pathlib import Path

import pytest
import tomli_w

import abm
from scenarios import preset


def measure(tradeladder, model, name, truth, lines):
    parameters = preset(model).replace(**{name: truth})
    abm.simulate(parameters, lines, 10, replications=2, threads=1).write_panel("panel.parquet")
    assert tradeladder("moments", "panel.parquet", "--draws", 30, "--out", "data").status == 0


def calibrate(tradeladder, model, name, bounds, **more):
    fit = {
        "model": model,
        "distance": "relative_squares",
        "free": {name: bounds},
        "targets_file": "data/targets.toml",
        "search": {"local": True, "polish": 5},
    }
    Path("fit.toml").write_text(tomli_w.dumps(fit | more))
    return tradeladder("calibrate", "fit.toml", "--threads", 1, "--json")


@pytest.mark.parametrize(
    ("model", "name", "truth", "bounds", "target"),
    [
        ("markups", "trade_cost", 1.15, [1.1, 1.4], "export_share"),
        ("two_sector", "entry_cost", 0.6, [0.4, 1.0], "yearly_entry_rate"),
        ("trade_policy", "foreign_incumbent_cost", 1.5, [0.8, 2.5], "export_share"),
    ],
)
def test_a_ladder_model(tradeladder, model, name, truth, bounds, target):
    measure(tradeladder, model, name, truth, 2000)
    found = calibrate(tradeladder, model, name, bounds, use=[target]).json["estimates"][name]
    assert abs(found["estimate"] - truth) < 3 * found["standard_error"] < 0.2 * truth


def test_creative_destruction_under_either_name_for_entry(tradeladder, monkeypatch):
    model, name, truth = "creative_destruction", "entrant_rate", 0.045
    measure(tradeladder, model, name, truth, 3000)
    size = {"lines": 3000, "years": 10, "replications": 2, "seed": 2}
    # Both searches visit the same points, so the second need not simulate them again.
    simulate = functools.cache(abm.simulate)
    monkeypatch.setattr(
        abm, "simulate", lambda solved, **sizes: simulate(solved.parameters, **sizes)
    )
    for moment in ("entry_rate", "yearly_entry_rate"):
        target = {"yearly_entry_rate": {"moment": moment}}
        more = {"use": list(target), "targets": target, "simulation": size}
        found = calibrate(tradeladder, model, name, [0.01, 0.08], **more).json["estimates"][name]
        assert abs(found["estimate"] - truth) < 3 * found["standard_error"] < 0.2 * truth

    refused = calibrate(tradeladder, model, name, [0.01, 0.08], use=["hhi"], simulation=size)
    assert refused.status == 2 and "'hhi'" in refused.err
