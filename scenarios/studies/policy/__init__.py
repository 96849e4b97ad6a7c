"""The best lasting policy in any model that has welfare, alone and against a rival."""

from scenarios.studies.policy.results import Optimum, War
from scenarios.studies.policy.search import optimal_policy, policy_war

__all__ = ["Optimum", "War", "optimal_policy", "policy_war"]
