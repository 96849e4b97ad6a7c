"""Every mistake that solving a model can show, gathered for `tradeladder check`."""

from analytic.declared.declaration import Declaration, declares
from analytic.declared.symptoms import negative_values, unlike_firms
from analytic.equilibrium.economy import Economy
from analytic.solvers.determinacy import ConditionsError
from analytic.solvers.steady import steady_state
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError
from tradeladder.core.members import naming_mistakes
from tradeladder.core.parameters import Parameters


def diagnoses(model: Parameters) -> dict[str, list[str]]:
    """What is wrong with a model, as sentences under the name of each check. Empty is a pass.

    `declaration` covers refused declarations, misspelt members and a closed economy's unlike
    firms; `unknowns_determined`, conditions with no root or with many; and `values_not_negative`,
    firms that would rather close. A check that cannot be made is left out. A plain `solve` gives
    the same sentences as errors and warnings.
    """
    names = list(naming_mistakes(type(model)))
    try:
        with recorded_warnings(show=False):
            solved = model.solve()
            if isinstance(model, Declaration) and declares(model, "flows"):
                state = steady_state(model, thorough=True)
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
