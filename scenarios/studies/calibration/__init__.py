"""Find the parameters whose moments come nearest to targets."""

from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.problem_files import load_problem
from scenarios.studies.calibration.results import Calibration
from scenarios.studies.calibration.search import calibrate

__all__ = ["Calibration", "Problem", "calibrate", "load_problem"]
