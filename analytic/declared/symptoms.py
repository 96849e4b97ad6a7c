"""Signs that a model which solves does not mean what its author intended, each as a sentence."""

from collections.abc import Iterator

import numpy as np

from analytic.declared import tables
from analytic.declared.now import Now, game_of, rates_of
from analytic.declared.system import System
from analytic.ladders.game import Game
from analytic.ladders.ladder import FOREIGN, HOME, NOBODY, Floats, Integers

_NEGLIGIBLE_SHARE = 1e-6


def negative_values(lines: Floats, values: Floats) -> Iterator[str]:
    """Firms that would rather close, given (S,) shares of lines and (S, 2) values."""
    is_negative = values < -1e-9 * np.abs(values).max()  # Less is the solver's rounding.
    share = float(lines @ is_negative.mean(axis=1))
    if share > _NEGLIGIBLE_SHARE:
        yield (
            f"{100 * share:.3g}% of firms have a negative value, and stay only because no firm "
            "can choose to exit; check the costs that are taken off profits"
        )


def unlike_firms(system: System, now: Now) -> Iterator[str]:
    """Where a closed economy treats a line's two firms differently at the same lead."""
    model, gap = system.model, system.ladder.gap
    # If one firm never leads, the two are leader and follower, and differ by their roles.
    if not model.closed or model.firms_differ or not gap.min() < 0 < gap.max():
        return
    places = []
    if not np.array_equal(np.sort(gap), np.sort(-gap)):
        places.append(f"states (gaps run from {gap.min()} to {gap.max()})")
    else:
        compared = _outcomes(system, now)
        # Events can be written in many ways, so they are blamed only if the solution is uneven.
        if system.mirror is None and _acts_unevenly(now):
            compared = _primitives(game_of(now)) | compared
        for name, by_firm in compared.items():
            if (lead := _first_difference(gap, by_firm)) is not None:
                places.append(f"{name} (at a lead of {lead})")
    if np.ptp(consumption := system.levels(now)[1]) > 1e-7 * consumption.max():
        places.append("their owners' consumption")
    if places:
        yield (
            f"the economy is closed, but a line's two firms differ in {', '.join(places)}. If "
            "that is intended, write `firms_differ = True` in the class"
        )


def _first_difference(gap: Integers, by_firm: Floats, tolerance: float = 1e-7) -> int | None:
    """The lead nearest zero at which the columns of an (S, 2) array differ, if there is one.

    Several states may share a gap, and nothing says which mirrors which. So each firm's entries
    are sorted, by its own lead and then by size.
    """
    home, foreign = by_firm[:, HOME], by_firm[:, FOREIGN]
    home, foreign = home[np.lexsort((home, gap))], foreign[np.lexsort((foreign, -gap))]
    size = np.maximum(abs(home), abs(foreign)) + 1e-2 * np.median(abs(home))
    leads = np.sort(gap)[abs(home - foreign) > tolerance * size + 1e-12]
    return int(leads[abs(leads).argmin()]) if len(leads) else None


def _acts_unevenly(now: Now) -> bool:
    """Whether the two firms' values, growth, risk of exit or R&D differ at the same lead."""
    solved = (now.values, now.research, *_effects(game_of(now), rates_of(now)))
    return any(_first_difference(game_of(now).ladder.gap, one, 1e-6) is not None for one in solved)


def _effects(game: Game, rates: Floats) -> tuple[Floats, Floats]:
    """(S, 2) the steps that each firm gains and the times that it is replaced, at (S, K) rates."""
    ladder = game.ladder
    steps = np.einsum("sk,skj,skjc->sc", rates, ladder.probability, ladder.steps)
    return steps, rates @ (ladder.replaces[:, None] == [HOME, FOREIGN])


def _primitives(game: Game) -> dict[str, Floats]:
    """(S, 2) summaries of what each firm faces, which do not depend on the events' names."""
    ladder = game.ladder
    costs = np.zeros((ladder.size, 2))
    for name, cost in game.costs.items():
        k = ladder.event(name)
        # At any rate but one, the cost shows the curvature as well as the scale and the subsidy.
        paid = cost(np.full(ladder.size, 0.37)) * (1 - cost.subsidy)
        costs[:, ladder.country[k]] += paid * ladder.active[:, k]
    for name, each in game.entry_costs.items():
        k = ladder.event(name)
        costs[:, ladder.country[k]] += each * ladder.active[:, k]
    payments = np.zeros((ladder.size, 2))
    for name, payment in game.payments.items():
        k = ladder.event(name)
        payments[:, ladder.country[k]] += payment * ladder.active[:, k]
    own = game.fixed_rates @ (ladder.country[:, None] == [HOME, FOREIGN])
    # An event that is neither firm's counts for the firm that it lifts.
    lifts, _ = _effects(game, game.fixed_rates * (ladder.country == NOBODY))
    return {
        "profits": game.profits,
        "R&D costs": costs,
        "payments": payments,
        "fixed rates": own + lifts,
        "events": np.hypot(*_effects(game, ladder.active.astype(float))),
    }


def _outcomes(system: System, now: Now) -> dict[str, Floats]:
    """(S, 2) what `outcomes` says of the firms. A markup counts only where there are sales."""
    given = tables.in_order(system.ladder, system.ask("outcomes", now)).firms
    firms = {name: np.full(now.values.shape, np.asarray(one, float)) for name, one in given.items()}
    if "markup" in firms:
        firms["markup"] *= firms.get("sales", 0.0) > 0
    return {f"outcomes' {name}": values for name, values in firms.items()}
