"""The balanced growth path of a declared model.

All unknowns are searched for at once. At each trial the R&D game is solved, from the last trial's
values, and the distribution follows. Where growth moves the discount rate, the log of that rate is
one more unknown.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from analytic.declared.declaration import Declaration
from analytic.declared.now import Now
from analytic.declared.symptoms import negative_values, unlike_firms
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy, warn_about_cap
from analytic.ladders.chain import long_run_lines, productivity_shares
from analytic.ladders.game import Game
from analytic.ladders.ladder import COUNTRIES, FOREIGN, Floats
from analytic.solvers.determinacy import (
    ConditionsError,
    Neighborhood,
    determined_root,
    is_plainly_regular,
)
from analytic.solvers.roots import Root, differences, find_root
from tradeladder.core.errors import ModelWarning, SolveError, require_convergence
from tradeladder.core.members import is_built_in, naming_mistakes

TOLERANCE = 1e-10
_AIM = 1e-12
_FIRST_GROWTH = 0.025  # High, since values may be infinite at a low discount rate.
GameSolver = Callable[[Game, float, Floats | None], tuple[Floats, int]]


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A solved model, as its transitions and derivatives need it.

    `positions` are the search's own coordinates for the unknowns, and `masses` has a row of lines
    and, in a scaled model, one of Home's productivity.
    """

    system: System
    positions: Floats
    masses: Floats
    now: Now
    residual: float = 0.0
    game_steps: int = 0

    @property
    def discount_rate(self) -> float:
        """The yearly rate at which firms discount their flows."""
        return discount_rate_at(self.system, self.positions)


def discount_rate_at(system: System, positions: Floats) -> float:
    """The discount rate that a trial assumes."""
    if len(positions) > len(system.model.unknowns):
        return float(np.exp(positions[-1]))
    return system.patience


def steady_excess(system: System, positions: Floats, now: Now) -> Floats:
    """The model's conditions and, if the discount rate is unknown, the Euler equation."""
    excess = system.excess(now, positions)
    if len(positions) > len(excess):
        excess.append(1 - system.discount_rate(now.growth) / discount_rate_at(system, positions))
    return np.array(excess, float)


class _Trials:
    """Solves the game and the distribution at one set of prices after another."""

    def __init__(self, system: System, solve_game: GameSolver, values: Floats | None) -> None:
        self.system = system
        self.steps = 0
        self.failure: SolveError | None = None
        self.history: list[tuple[Floats, Floats]] = []
        self._solve_game = solve_game
        self._values = values
        self._checked = False
        start = system.ask("long_run_start")
        even = np.ones(system.ladder.size)
        self.start = None if start is None else system.ladder.distribution(start, even)

    def __call__(self, positions: Floats) -> tuple[Floats, SteadyState | None]:
        try:
            state = self._solved(positions)
        except SolveError as error:
            self.failure = error
            return np.full(max(len(positions), 1), np.nan), None
        if not self._checked:
            self.system.check_answers(state.now)
            self._checked = True
        excess = steady_excess(self.system, positions, state.now)
        self.history.append((positions, excess))
        return excess, state

    def excess(self, positions: Floats) -> Floats:
        """The residuals alone."""
        return self(positions)[0]

    def root_at(self, positions: Floats) -> Root[SteadyState | None]:
        """One trial, in the form of a search's result."""
        return Root(positions, *self(positions), None)

    def _solved(self, positions: Floats) -> SteadyState:
        system = self.system
        prices = system.prices_at(positions)
        game = system.game(prices)
        values, steps = self._solve_game(game, discount_rate_at(system, positions), self._values)
        self._values = values
        self.steps += steps
        rates = game.rates(values)
        masses = [long_run_lines(game.ladder, rates, self.start)]
        if game.scaled:
            masses.append(productivity_shares(game.ladder, rates))
        stacked = np.array(masses)
        return SteadyState(system, positions, stacked, system.now(prices, stacked, values, rates))


def _first_trials(system: System) -> Iterator[Floats]:
    """The model's own guesses, and then others around them in case those lead nowhere."""
    guess = system.first_positions()
    if system.growth_weight:
        rate = max(system.discount_rate(_FIRST_GROWTH), system.patience)
        guess = np.append(guess, np.log(rate))
    yield guess
    has_corner = [unknown.at_least is not None for unknown in system.model.unknowns.values()]
    is_rate = np.arange(len(guess)) < 0
    is_rate[: len(has_corner)] = has_corner
    for shift in (1.0, -1.0, 2.5, -2.5) if len(guess) else ():
        yield np.where(is_rate, np.maximum(guess, 0.01) * np.exp(shift), guess + shift)


def _trial_at(system: System, economy: Economy) -> Floats:
    """The positions that stand for a solved economy's prices."""
    unknowns = system.model.unknowns
    positions = [unknown._position(economy.prices[name]) for name, unknown in unknowns.items()]
    if system.growth_weight:
        positions.append(np.log(system.discount_rate(economy._instant_moments["growth"])))
    return np.array(positions, float)


def steady_state(
    model: Declaration,
    solve_game: GameSolver = Game.solve,
    near: Economy | None = None,
    *,
    thorough: bool = False,
) -> SteadyState:
    """Solve a model, after checking its declaration. It may start from a solution `near` it.

    With `thorough`, the conditions' Jacobian is measured even where it is plainly regular.
    """
    system = System(model, find_mirror=True)
    searches: list[Root[SteadyState | None]] = []
    with np.errstate(all="ignore"):
        system.check_game()
        if near is not None and near.ladder.size == system.ladder.size:
            trials = _Trials(system, solve_game, near.values)
            guesses = iter([_trial_at(system, near)])
        else:
            trials = _Trials(system, solve_game, None)
            guesses = _first_trials(system)
        for guess in guesses:
            searches.append(find_root(trials, guess, _AIM))
            if searches[-1].residual <= TOLERANCE:
                break
        best = min(searches, key=lambda root: np.nan_to_num(root.residual, nan=np.inf))
        steps = trials.steps
        if best.found is not None and model.unknowns:
            best = _determined(trials, best, thorough)
    if best.found is None:
        raise trials.failure or SolveError("the model has no equilibrium at its guesses")
    _require_cleared(system, best)
    state = best.found
    return SteadyState(system, state.positions, state.masses, state.now, best.residual, steps)


def _determined(
    trials: _Trials, root: Root[SteadyState | None], thorough: bool
) -> Root[SteadyState | None]:
    """A search's result, unless it is only one of many solutions or a limit and no solution."""
    unknowns = trials.system.model.unknowns
    if not root.residual <= TOLERANCE:
        # Newton's method stalls on a singular Jacobian, though the conditions may well hold nearby.
        near = Neighborhood(trials.excess, root.position, unknowns)
        if not 0 < near.rank < len(root.position):
            return root
        nearest = trials.root_at(near.settled(root.position))
        if not nearest.residual <= TOLERANCE:
            return root
        root = nearest
    if not thorough and _seems_regular(trials, root):
        return root
    position = determined_root(trials.excess, root.position, unknowns, TOLERANCE)
    if np.array_equal(position, root.position):
        return root
    refined = trials.root_at(position)
    return refined if refined.residual <= TOLERANCE else root


def _seems_regular(trials: _Trials, root: Root[SteadyState | None]) -> bool:
    """The quick test of a root, which takes at most one more trial for each unknown."""
    # The library's own conditions are tested thoroughly once, and not at each solve.
    if is_built_in(type(trials.system.model)) or is_plainly_regular(root.position, trials.history):
        return True
    differences(trials.excess, root.position, root.excess)
    return is_plainly_regular(root.position, trials.history)


def _require_cleared(system: System, root: Root[SteadyState | None]) -> None:
    if root.residual <= TOLERANCE:
        return
    names = [*system.model.unknowns, "the interest rate"][: len(root.position)]
    prices = vars(system.named(system.prices_at(root.position)))
    reached = "".join(f", at {name} = {value:.4g}" for name, value in prices.items())
    remedy = (
        f"The condition of {names[np.abs(root.excess).argmax()]} is furthest off{reached}. There "
        "may be no balanced growth path here; try other guesses or higher R&D costs."
    )
    try:
        require_convergence(f"the search for {', '.join(names)}", root.residual, TOLERANCE, remedy)
    except SolveError as error:
        raise ConditionsError(str(error)) from None


def require_viable(state: SteadyState) -> None:
    """Refuse a solution of the equations that households could not live in."""
    system, growth = state.system, state.now.growth
    if system.patience + (system.risk_aversion - 1) * growth <= 0:
        raise SolveError(
            f"no equilibrium exists: growth of {growth:.2%} is above the interest rate, so "
            "utility is unbounded. Try a higher discount_rate or risk_aversion."
        )
    output, consumption = np.broadcast_arrays(*system.levels(state.now))
    for country, made, consumed in zip(COUNTRIES, output, consumption, strict=False):
        if not consumed > 0:
            whose = f"{country.title()}'s " if len(output) > 1 else ""
            taken = f"{1 - consumed / made:.0%}" if made > 0 else "all"
            raise SolveError(
                f"no equilibrium exists: R&D would take {taken} of {whose}output, with any other "
                "costs. Try higher R&D costs or lower subsidies."
            )


def as_economy(state: SteadyState, diagnostics: dict[str, object]) -> Economy:
    """The result that users get."""
    system, now = state.system, state.now
    prices = {name: float(value) for name, value in vars(now.prices).items()}
    # A model may have an unknown of this name, and then that is what it means by it.
    prices.setdefault("interest_rate", system.patience + system.risk_aversion * now.growth)
    levels = None
    if system.model.scaled:
        levels = np.divide(
            now.productivity, now.lines, out=np.ones_like(now.lines), where=now.lines > 0
        )
    table = system.table(now)
    return Economy(system.model, table, now.lines, now.values, diagnostics, prices, levels)


def solved_economy(state: SteadyState, method: str = "newton") -> Economy:
    """`as_economy`, with the residuals recomputed and the mass at the cap reported."""
    require_viable(state)
    system, now = state.system, state.now
    at_cap = system.ask("at_cap")
    diagnostics: dict[str, object] = {
        "method": method,
        "iterations": state.game_steps,
        "residual": max(now._game.error(now.values, state.discount_rate), state.residual),
        "distribution_residual": float(np.abs(system.ladder._drift(now.lines, now._rates)).max()),
        "mass_at_cap": float(now.mean(at_cap)),
    }
    if system.model.scaled:
        foreign = productivity_shares(system.ladder, now._rates, FOREIGN)
        diagnostics["quality_mass_at_cap"] = float(max(now.total(at_cap), (foreign * at_cap).sum()))
    return as_economy(state, diagnostics | system.model._diagnostics())


def warn_of_symptoms(*states: SteadyState) -> None:
    """Warn of what suggests a mistake in a model that has solved, once for each kind of thing."""
    model = states[0].system.model
    sentences = list(naming_mistakes(type(model)))
    sentences += [one for state in states for one in unlike_firms(state.system, state.now)][:1]
    for state in states:
        sentences += negative_values(state.now.lines, state.now.values)
    for sentence in dict.fromkeys(sentences):
        warnings.warn(f"in the model {model.model_name}, {sentence}", ModelWarning, stacklevel=5)


def balanced_growth_path(
    model: Declaration, solve_game: GameSolver = Game.solve, method: str = "newton"
) -> Economy:
    """What a declared model's `solve` returns, with its warnings."""
    state = steady_state(model, solve_game)
    economy = solved_economy(state, method)
    warn_of_symptoms(state)
    return warn_of_crowded_cap(economy)


def warn_of_crowded_cap(economy: Economy) -> Economy:
    """Warn if much of the economy sits at the ladder's edge, by lines or by productivity."""
    lines = economy.diagnostics["mass_at_cap"]
    detail = f"{lines:.1%} of lines sit at max_gap"
    if quality := economy.diagnostics.get("quality_mass_at_cap", 0):
        detail += f", with {quality:.1%} of a country's quality"
    warn_about_cap(max(lines, quality), getattr(economy.parameters, "crowded_cap"), detail)  # noqa: B009
    return economy
