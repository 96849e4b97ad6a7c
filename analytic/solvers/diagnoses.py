"""Every mistake that solving a model can show, gathered for `tradeladder check`."""

from collections.abc import Callable

from analytic.declared.declaration import Declaration, declares
from analytic.declared.symptoms import negative_values, unlike_firms
from analytic.equilibrium.economy import Economy
from analytic.solvers.determinacy import ConditionsError
from analytic.solvers.steady import steady_state
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError
from tradeladder.core.members import naming_mistakes, overrides
from tradeladder.core.parameters import Parameters


def diagnoses(model: Parameters, solve: Callable[[], object] | None = None) -> dict[str, list[str]]:
    """What is wrong with a model, as sentences under the name of each check. Empty is a pass.

    `declaration` covers refused declarations, misspelt members and a closed economy's unlike
    firms; `unknowns_determined`, conditions with no root or with many; and `values_not_negative`,
    firms that would rather close. A check that cannot be made is left out. A plain `solve` gives
    the same sentences as errors and warnings.

    A caller that needs the solution too passes a `solve` that keeps it, in place of the model's.
    """
    names = list(naming_mistakes(type(model)))
    try:
        with recorded_warnings(show=False):
            solved = (solve or model.solve)()
            if isinstance(model, Declaration) and declares(model, "flows"):
                # Starting at the root leaves only the thorough test of it to do. What a user's own
                # `solve` returns need not be a root of the declared equations.
                is_root = "solve" not in overrides(type(model))
                near = solved if is_root and isinstance(solved, Economy) else None
                state = steady_state(model, near=near, thorough=True)
                names += unlike_firms(state.system, state.now)
    except InputError as error:
        return {"declaration": [str(error)]}
    except ConditionsError as error:
        return {"declaration": names, "unknowns_determined": [str(error)]}
    if not isinstance(solved, Economy):
        return {"declaration": names}
    return {
        "declaration": names,
        "unknowns_determined": [],
        "values_not_negative": list(negative_values(solved.distribution, solved.values)),
    }
