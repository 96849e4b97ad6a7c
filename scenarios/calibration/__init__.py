"""Find the parameters whose moments come nearest to targets."""

from scenarios.calibration.problem import Problem, load_problem
from scenarios.calibration.results import Calibration
from scenarios.calibration.search import calibrate

__all__ = ["Calibration", "Problem", "calibrate", "load_problem"]
