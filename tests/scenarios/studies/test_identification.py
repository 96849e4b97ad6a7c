import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import TwoSector
from scenarios import calibrate
from scenarios.studies.calibration.identification import NoisyJacobian, sensitivity, unidentified

SEARCH = {"local": True, "polish": 0}
FREE = {
    "foreign_weight": [0.1, 1],
    "fringe_weight": [0.5, 2],
    "entry_cost": [0.1, 1.5],
    "incumbent_cost": [2, 30],
}


@given(st.integers(0, 10**6))
def test_a_redundant_column_is_found_in_any_units(seed):
    rng = np.random.default_rng(seed)
    exact = np.linalg.qr(rng.normal(size=(5, 3)))[0] @ (np.eye(3) + 0.3)
    redundant = np.column_stack([exact, exact[:, 0] - 2 * exact[:, 1]])
    rows, columns = 10 ** rng.uniform(-4, 4, (5, 1)), 10 ** rng.uniform(-4, 4, 4)
    noisy = redundant + 1e-4 * rng.normal(size=(5, 4))
    slopes = NoisyJacobian(rows * noisy * columns, rows * 1e-4 * columns)
    assert unidentified(slopes).tolist() == [True, True, False, True]
    found = sensitivity(slopes, np.diag(1 / rows.ravel()))[2] * rows.ravel() * columns[2]
    assert found == pytest.approx(np.linalg.pinv(exact)[2], abs=2e-3)


@pytest.mark.parametrize(("bounds", "simulated"), [([0.5, 2], False), ([0.01, 200], True)])
def test_a_redundant_weight_leaves_the_other_errors_alone(bounds, simulated):
    model = TwoSector()
    names = ["growth", "rd_share", "export_share", "entry_rate", "average_markup"]

    def moments(name, factor):
        found = model.replace(**{name: getattr(model, name) * factor}).solve().moments
        return np.array([found[name] for name in names])

    data = moments("entry_cost", 1)
    slopes = [(moments(n, 1.001) - moments(n, 0.999)) / (0.002 * getattr(model, n)) for n in FREE]
    weighted = slopes / (0.05 * data)
    responses = np.linalg.pinv(weighted.T) / (0.05 * data)

    targets = {
        name: {"value": value, "standard_error": 0.05 * value, "simulated": simulated}
        for name, value in zip(names, data.tolist(), strict=True)
    }
    problem = {"model": "two_sector", "targets": targets, "distance": "optimal", "search": SEARCH}
    problem["simulation"] = {"lines": 500, "years": 3}
    found = calibrate(problem | {"free": FREE | {"domestic_weight": bounds}})
    assert found.unidentified() == ["foreign_weight", "fringe_weight", "domestic_weight"]
    assert found.simulation_covariance.any() == simulated
    noise = np.diag((0.05 * data) ** 2) + found.simulation_covariance
    expected = np.sqrt(np.diag(responses @ noise @ responses.T))
    assert found.estimates().standard_error[2:4].tolist() == pytest.approx(expected[2:], rel=1e-3)


def test_simulation_noise_is_not_taken_for_identification():
    # The two countries grow alike, so their growth rates are one target and not two.
    found = calibrate(
        {
            "model": "creative_destruction",
            "free": {"incumbent_rate": [0.05, 0.25], "pareto_shape": [6, 18]},
            "targets": {"growth": 0.03, "foreign_growth": 0.03},
            "simulation": {"lines": 1000, "years": 20, "replications": 2},
            "search": SEARCH,
        }
    )
    assert found.unidentified() == ["incumbent_rate", "pareto_shape"]
