"""A closed economy is measured over both its firms, whichever is called Home."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from duopolies import Unequal, UnequalScaled
from released_starter import Starter

import tradeladder as tl
from scenarios.examples.liu_mian_sufi import LiuMianSufi

both_kinds = pytest.mark.parametrize("kind", [Unequal, UnequalScaled])
SPREAD_OUT = np.array([3.0, 0, 1, 0, 1, 0, 0, 2])  # A start with lines in several states.
FINE_STEP = 0.06  # The solver works in Home's productivity, so its error does depend on labels.


def twins(kind):
    return kind(), kind(swapped=True)


def test_the_starter_from_either_firms_lead():
    """Sales go to the leader, at a markup of 1.1 to the power of its lead."""
    for gap in (3, -3):
        path = tl.solve_transition(Starter(), {"subsidy": 0.2}, start={"gap": gap})
        lines, lead = path.distribution_at(5), np.abs(np.arange(-25, 26))
        found = path.moments_at(5)
        assert found["average_markup"] == pytest.approx(lines @ 1.1**lead)
        assert found["aggregate_markup"] == pytest.approx(1.217, abs=5e-4)
        # Only a firm that is not behind moves the frontier.
        rates, gaps = path.table_at(5).rates, path.final.ladder.gap
        pushes = rates[:, 0] * (gaps >= 0) + rates[:, 1] * (gaps <= 0)
        assert found["growth"] == pytest.approx(np.log(1.1) * lines @ pushes)
        assert found["foreign_growth"] == found["growth"]


def test_the_leader_is_the_top_seller():
    moments = Starter().solve().moments
    assert moments["leader_turnover"] == moments["top_seller_turnover"]
    assert moments["leader_turnover"] == pytest.approx(0.0964, abs=5e-5)
    assert moments["yearly_entry_rate"] == 0


def test_without_sales_the_leader_is_the_more_productive_firm():
    class Silent(Unequal):
        def outcomes(self, now):
            return tl.Outcomes()

    moments = Silent().solve().moments
    assert "top_seller_turnover" not in moments
    assert moments["leader_turnover"] == moments["technology_leader_turnover"] > 0.1


@both_kinds
def test_labels_do_not_matter_in_the_long_run(kind):
    one, other = (model.solve() for model in twins(kind))
    assert one.moments == pytest.approx(other.moments, rel=1e-8)
    assert one.turnover(5) == pytest.approx(other.turnover(5))
    assert one.turnover(1)["leader_turnover"] == pytest.approx(one.moments["leader_turnover"])
    pd.testing.assert_series_equal(one.survival(), other.survival())
    pd.testing.assert_series_equal(one.age_distribution(), other.age_distribution())
    slopes = [economy.derivatives(parameters=["cost"]) for economy in (one, other)]
    pd.testing.assert_frame_equal(*slopes, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "change"),
    [(Unequal, {"cost": 0.5}), (Unequal, {"step_size": 0.15}), (UnequalScaled, {"cost": 0.5})],
)
def test_labels_do_not_matter_along_a_transition(kind, change):
    options = {"start": SPREAD_OUT, "step": FINE_STEP}
    paths = [tl.solve_transition(model, change, **options) for model in twins(kind)]
    for year in (0, 1, 4.5):
        one, other = (path.moments_at(year) for path in paths)
        assert one == pytest.approx(other, rel=1e-4)
        assert one["output_growth"] == one["growth"]
    runs = [tl.simulate_transition(path, lines=4000, years=4) for path in paths]
    pd.testing.assert_series_equal(*(run.to_pandas().exact for run in runs), atol=2e-5)
    assert all(run.validate() for run in runs)


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (Starter(max_gap=12, imitation=0.3), {"step_size": 0.12}),
        (LiuMianSufi(max_gap=12, imitation=0.2), {"discount_rate": 0.05}),
    ],
)
def test_labels_do_not_matter_for_consumption(model, change):
    one, other = (
        tl.solve_transition(model, change, start={"gap": gap}, step=FINE_STEP) for gap in (3, -3)
    )
    assert one.welfare_gain(20) == pytest.approx(other.welfare_gain(20), abs=2e-5)
    assert one.moments_at(3) == pytest.approx(other.moments_at(3), abs=2e-5)
    assert one.log_consumption[0] == pytest.approx(other.log_consumption[0], abs=2e-5)


@both_kinds
@pytest.mark.parametrize("announced", [0, 3])
def test_labels_do_not_matter_when_the_step_size_changes(kind, announced):
    class Fed(kind):
        def consumption(self, now):  # The frontier's productivity, over Home's.
            frontier = (1 + self.step_size) ** np.maximum(-self.states["gap"], 0)
            return now.total(frontier) if self.scaled else np.exp(now.mean(np.log(frontier)))

    options = {"announced": announced, "start": SPREAD_OUT, "step": FINE_STEP}
    one, other = (tl.solve_transition(m, {"step_size": 0.15}, **options) for m in twins(Fed))
    for year in (0, 2, 4.5):
        assert one.moments_at(year) == pytest.approx(other.moments_at(year), abs=2e-5)
    assert one.welfare_gain(20) == pytest.approx(other.welfare_gain(20), abs=2e-5)
    assert one.log_consumption[0] == pytest.approx(other.log_consumption[0])


def test_a_new_step_size_keeps_the_geometric_mean_of_a_lines_productivities():
    class Fed(UnequalScaled):
        def consumption(self, now):  # The geometric mean, over Home's productivity.
            return now.total((1 + self.step_size) ** (-self.states["gap"] / 2))

    path = tl.solve_transition(Fed(), {"step_size": 0.15})
    assert path.log_consumption[0] == pytest.approx(path.baseline.log_consumption[0])


def test_two_households_in_one_economy_earn_a_warning():
    class Split(Starter):
        def consumption(self, now):
            return super().consumption(now) * np.array([1, 2])

    with pytest.warns(tl.ModelWarning, match="differ in their owners' consumption"):
        Split(max_gap=12, imitation=0.4).solve()


@both_kinds
@pytest.mark.parametrize(("engine", "lines"), [("numba", 20_000), ("simpy", 400)])
def test_labels_do_not_matter_in_a_run(kind, engine, lines):
    one, other = (
        tl.simulate(model.solve(), lines=lines, years=4, start=SPREAD_OUT, engine=engine)
        for model in twins(kind)
    )
    # SimPy starts Home's firm first, so renaming the firms gives other draws.
    same = ["exact"] if engine == "simpy" else ["simulated", "standard_error", "exact"]
    pd.testing.assert_frame_equal(one.to_pandas()[same], other.to_pandas()[same], rtol=1e-7)
    assert one.validate() and other.validate()


@both_kinds
def test_labels_do_not_matter_in_a_world(kind):
    worlds = [tl.World(model.solve(), lines=3000, start=SPREAD_OUT) for model in twins(kind)]
    for world in worlds:
        world.advance(1)
        world.scale_rate("entrant1", 3)
        world.advance(2)
    assert worlds[0].moments() == pytest.approx(worlds[1].moments(), nan_ok=True)
    one, other = (world.to_run() for world in worlds)
    pd.testing.assert_frame_equal(one.to_pandas(), other.to_pandas(), rtol=1e-7)
    assert one.validate()


def by_hand(panel, scaled, yearly):
    """Moments from their definitions, on (lines, firms, dates) arrays.

    Job flows are pooled over the years, or else the mean of their `yearly` values.
    """
    lines, dates = panel.line.nunique(), panel.year.nunique()
    firm, sales, jobs, level = (
        panel[name].to_numpy().reshape(lines, 2, dates)
        for name in ("firm", "sales", "employment", "productivity")
    )
    stays = firm[..., 1:] == firm[..., :-1]

    def turnover(size):
        on_top = np.isclose(size, size.max(axis=1, keepdims=True))
        lead = on_top / on_top.sum(axis=1, keepdims=True)
        return 1 - (np.minimum(lead[..., 1:], lead[..., :-1]) * stays).sum(axis=1).mean()

    frontier = level.max(axis=1)
    trend = np.log(frontier.mean(axis=0)) if scaled else np.log(frontier).mean(axis=0)
    found = {
        "growth": np.diff(trend).mean(),
        "leader_turnover": turnover(sales),
        "top_seller_turnover": turnover(sales),
        "technology_leader_turnover": turnover(level),
        "yearly_entry_rate": 1 - stays.mean(),
    }
    if not scaled:
        before, after = jobs[..., :-1], jobs[..., 1:]
        over = (0, 1) if yearly else None
        kept, mean_jobs = np.minimum(before, after) * stays, (before + after).sum(over) / 2
        found["job_creation"] = np.mean((after - kept).sum(over) / mean_jobs)
        found["job_destruction"] = np.mean((before - kept).sum(over) / mean_jobs)
    return found


@both_kinds
@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("changed", [False, True])
def test_engines_count_what_the_definitions_say(kind, engine, changed):
    sizes = {"lines": 150, "years": 5, "engine": engine}
    if changed:
        run = tl.simulate_transition(tl.solve_transition(kind(), {"cost": 0.5}), **sizes)
        panel = run.panel().query("series == 'policy'")
    else:
        run = tl.simulate(kind().solve(), start=SPREAD_OUT, **sizes)
        panel = run.panel()
    expected = by_hand(panel, kind.scaled, yearly=changed)
    assert run.to_pandas().simulated[list(expected)].to_dict() == pytest.approx(expected)


def test_entry_is_per_firm():
    economy = Unequal().solve()
    lines = economy.distribution
    # Entrants need two steps of room.
    expected = (0.08 * lines[:-2].sum() + 0.03 * lines[2:].sum()) / 2
    for name in ("entry_rate", "exit_rate", "foreign_entry_rate"):
        assert economy.moments[name] == pytest.approx(expected)


@both_kinds
def test_the_panel_has_one_market(kind):
    panel = tl.simulate(kind().solve(), lines=20, years=3).panel()
    assert set(panel.country) == {"Home", "Foreign"}
    assert panel.closed.dtype == bool and panel.closed.all()
    assert (panel.domestic_sales == panel.sales).all() and not panel.export_sales.any()
    whole = panel.groupby(["line", "year"]).sales.transform("sum")
    assert panel.market_size.to_numpy() == pytest.approx(whole)


def test_a_checkpoint_that_counted_one_firm_is_computed_again(tmp_path):
    economy, options = Unequal().solve(), {"lines": 40, "years": 2, "checkpoint": tmp_path}
    fresh = tl.simulate(economy, **options)
    label = tmp_path / "job.json"
    label.write_text(json.dumps(json.loads(label.read_text()) | {"model_digest": 64 * "0"}))
    with pytest.warns(UserWarning, match="one firm in each line"):
        assert tl.simulate(economy, **options).moments == fresh.moments
    assert list((tmp_path / "recomputed").glob("task-*.npz"))


def test_readers_see_no_second_country(tmp_path):
    model = Starter(max_gap=12, imitation=0.3)
    economy, path = model.solve(), tl.solve_transition(model, {"subsidy": 0.2})
    results = [
        economy,
        path,
        tl.simulate(economy, lines=200, years=2),
        tl.simulate_transition(path, lines=200, years=2),
        tl.sweep(model, {"subsidy": [0.0, 0.2]}),
        tl.optimal_policy(model, {"subsidy": [0.0, 0.2]}),
        tl.compare({"one": economy, "other": model.replace(subsidy=0.2).solve()}),
    ]
    for number, result in enumerate(results):
        folder = tmp_path / str(number)
        result.report(figures=False).write(folder)
        texts = [file.read_text() for file in (folder / "report.html", *folder.glob("*.tex"))]
        assert not re.findall("Foreign|[Ee]xport", " ".join([repr(result), *texts])), result.kind
    assert "foreign" not in repr(results[2].validate())
    assert economy.moments["foreign_growth"] == economy.moments["growth"]


def test_a_loaded_result_knows_that_it_is_closed_without_its_class(tmp_path):
    run = tl.simulate(Unequal().solve(), lines=50, years=2)
    tl.Run(run.to_xarray().assign_attrs(model="not_imported")).save(tmp_path / "run.nc")
    shown = repr(tl.load_result(tmp_path / "run.nc"))
    assert "Growth" in shown and "Foreign" not in shown


def test_a_models_own_moment_may_start_with_foreign():
    class Owned(Unequal):
        def outcomes(self, now):
            return tl.Outcomes(means={"ownership": 1.0, "foreign_ownership": 0.2})

    assert "Ownership, Foreign" in repr(Owned().solve())
