"""Calibration by the method of moments: the parameters whose moments come nearest to targets.

From the file that a user writes to the result:

    targets          one target, and those that are measured in a simulated panel
    problem          free parameters, targets and settings, once they are checked
    target_files     files of targets, written from a panel and read into a problem
    problem_files    reading and checking a calibration file
    model_moments    the model's side of each kind of target
    objective        residuals, their weights, and the distance that is minimized
    evaluations      batches of solves, on workers and in a checkpoint
    trust_region     the local search
    search           `calibrate`, and the global searches built on the local one
    identification   the Jacobian at the estimate, its rank, and sensitivity
    inference        the covariance of the estimates, and Hansen's J test
    results          `Calibration`

Throughout, M is the number of targets and P that of free parameters. A `position` is the free
parameters transformed to the unit box: (value - lower bound) / (upper bound - lower bound).
"""

from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.problem_files import load_problem
from scenarios.studies.calibration.results import Calibration
from scenarios.studies.calibration.search import calibrate

__all__ = ["Calibration", "Problem", "calibrate", "load_problem"]
