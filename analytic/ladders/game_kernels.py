"""The HJB equations of a ladder game and their derivative, compiled."""

from typing import NamedTuple

import numpy as np

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel


class Rules(NamedTuple):
    """A game as arrays. Where nobody chooses an event's rate, its `scale` is zero."""

    target: Integers  # (S, K, J)
    weights: Floats  # (S, K, J, 2) weight of each outcome's value in what follows an event.
    country: Integers  # (K,), as are the next two.
    replaces: Integers
    curvature: Floats
    scale: Floats  # (S, K) of the cost that the firm itself pays.
    fixed_rates: Floats  # (S, K)
    profits: Floats  # (S, 2)


@kernel
def respond(rules: Rules, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Best responses to (S, 2) values.

    Returns rates (S, K), their slopes in the chooser's gain, each incumbent's change in value at
    each event (S, K, 2), and expected flows (S, 2): profits less R&D plus changes in value.
    """
    target, weights, country, replaces, curvature, scale, fixed_rates, profits = rules
    size, events, outcomes = target.shape
    rates = fixed_rates.copy()
    slope = np.zeros((size, events))
    flow = profits.copy()
    change = np.empty((size, events, 2))
    for s in range(size):
        for k in range(events):
            gain = 0.0
            for c in range(2):
                after = 0.0
                for j in range(outcomes):
                    after += weights[s, k, j, c] * values[target[s, k, j], c]
                change[s, k, c] = (0.0 if replaces[k] == c else after) - values[s, c]
                if country[k] == c:
                    gain = after if replaces[k] == c else change[s, k, c]
            if scale[s, k] > 0 and gain > 0:
                chosen = gain / (scale[s, k] * curvature[k])
                if curvature[k] != 2:
                    chosen **= 1 / (curvature[k] - 1)
                rates[s, k] += chosen
                slope[s, k] = chosen / ((curvature[k] - 1) * max(gain, 1e-12))
                if replaces[k] < 0:  # At the optimum, cost is rate × gain / curvature.
                    flow[s, country[k]] -= chosen * gain / curvature[k]
            for c in range(2):
                flow[s, c] += rates[s, k] * change[s, k, c]
    return rates, slope, change, flow


@kernel
def newton_entries(
    rules: Rules, values: Floats, discount_rate: float, unknown: Integers, countries: int
) -> tuple[Integers, Integers, Floats]:
    """Rows, columns and values of minus the residual's derivative; repeats add up.

    Rows and columns do not depend on `values`. An incumbent's own response drops out, by the
    envelope theorem.
    """
    rates, slope, change, _ = respond(rules, values)
    target, weights, country, replaces, _, scale = rules[:6]
    size, events, outcomes = target.shape
    most = countries * size * (1 + events * (2 * outcomes + 1))
    rows = np.empty(most, np.int64)
    columns = np.empty(most, np.int64)
    data = np.empty(most)
    n = 0
    for own in range(countries):
        for s in range(size):
            first = n
            diagonal = discount_rate
            for k in range(events):
                chooser = country[k]
                entry = replaces[k] >= 0
                responds = scale[s, k] > 0 and (entry or chooser != own)
                effect = change[s, k, own] * slope[s, k]
                diagonal += rates[s, k]
                for j in range(outcomes):
                    after = target[s, k, j]
                    if replaces[k] != own:  # The firm lives on, with the value of the next state.
                        columns[n] = unknown[after, own]
                        data[n] = -rates[s, k] * weights[s, k, j, own]
                        n += 1
                    if responds:  # The chooser's rate rises with its value after a success,
                        columns[n] = unknown[after, chooser]
                        data[n] = -effect * weights[s, k, j, chooser]
                        n += 1
                if responds and not entry:  # and an incumbent's falls with its value before.
                    columns[n] = unknown[s, chooser]
                    data[n] = effect
                    n += 1
            columns[n] = unknown[s, own]
            data[n] = diagonal
            n += 1
            rows[first:n] = unknown[s, own]
    return rows[:n], columns[:n], data[:n]
