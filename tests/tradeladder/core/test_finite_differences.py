"""Finite differences against derivatives in closed form, also at the edge of a domain."""

import numpy as np
import pytest

from tradeladder.core.finite_differences import central_differences, forward_differences, pointwise

POINT, STEPS = np.array([1.0, 2.0]), np.array([0.01, 0.02])
JACOBIAN = np.array([[2.0, 0.0], [2.0, 1.0], [0.0, 4.0]])


def quadratic(point):
    x, y = point
    return np.array([x**2, x * y, y**2])


def up_to_one(point):
    return None if point[0] > 1 else quadratic(point)


def test_a_forward_step_turns_back_at_an_edge():
    found = forward_differences(pointwise(up_to_one), POINT, STEPS, quadratic(POINT))
    # The quotient of x² is 2x + h, and h is negative in the first argument.
    assert found == pytest.approx(JACOBIAN + np.array([[-0.01, 0], [0, 0], [0, 0.02]]))


@pytest.mark.parametrize("function", [quadratic, up_to_one])
def test_second_order_is_exact_for_a_quadratic(function):
    found = central_differences(pointwise(function), POINT, STEPS, edge_order=2)
    assert found.jacobian == pytest.approx(JACOBIAN)


def test_a_bound_cuts_a_step_short():
    found = central_differences(pointwise(quadratic), POINT, STEPS, bounds=(0, 2))
    assert found.jacobian == pytest.approx(JACOBIAN - [[0, 0], [0, 0], [0, 0.02]])


def test_the_two_sides_show_a_kink():
    found = central_differences(np.abs, np.zeros(1), np.array([0.1]), np.zeros(1))
    assert np.ravel(found).tolist() == [0, -1, 1]


@pytest.mark.parametrize("differences", [forward_differences, central_differences])
def test_an_isolated_point_has_no_derivative(differences):
    found = differences(pointwise(lambda point: None), POINT, STEPS, quadratic(POINT))
    assert np.isnan(found).all()
