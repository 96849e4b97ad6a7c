"""The starter with a rate of imitation for each lead: as a vector, and as three parameters."""

from dataclasses import replace

import numpy as np

from scenarios.examples.starter import Starter
from tradeladder import parameter


def _with_expiry(model, flows, expiry):
    rates = np.take(expiry, model.states["lead"] - 1, mode="clip") + model.imitation
    return replace(flows, fixed_rates={"copy": rates})


class Patents(Starter):
    max_gap = 12
    imitation = 0.4
    expiry: tuple[float, ...] = parameter((0.1, 0.05, 0), "η", "by lead, per year", ge=0, le=5)

    def flows(self, prices):
        return _with_expiry(self, super().flows(prices), self.expiry)


class ThreePatents(Starter):
    max_gap = 12
    imitation = 0.4
    first: float = parameter(0.1, "", "", ge=0, le=5)
    second: float = parameter(0.05, "", "", ge=0, le=5)
    third: float = parameter(0, "", "", ge=0, le=5)

    def flows(self, prices):
        return _with_expiry(self, super().flows(prices), (self.first, self.second, self.third))
