"""How a change moves markups, by initial concentration (Cavenaile et al. 2019, section 4.2.2)."""

import numpy as np
import pandas as pd

from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import Firms
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_YEARS


def markups_by_concentration(before: Economy, after: Economy, years: float = 50) -> pd.DataFrame:
    """The effect on the Home market's average markup, for lines in each state at the change.

    Lines follow each economy's balanced-path rates, so this compares steady policies and is no
    transition.

    Parameters
    ----------
    before, after : one model, solved at the old and at the new parameters.
    years : how long after the change the total effect is measured.

    Returns
    -------
    By state: `lines`, their share before the change; `concentration`, the share of the Home market
    (duty included) that Home's leader has then, or a closed economy's top seller; `markup`, the
    gross sales-weighted mean in that market; `static_effect`, its change with the state held fixed;
    `total_effect`, the change in its expected value `years` later; and `dynamic_effect`, the
    difference, which R&D brings about.
    """
    if not (isinstance(before, Economy) and isinstance(after, Economy)):
        raise InputError("before and after must be solved ladder models, as from model.solve()")
    states, later_states = (pd.DataFrame(dict(one.ladder.states)) for one in (before, after))
    if not states.equals(later_states):
        raise InputError("before and after must have the same states, so one model and one max_gap")
    raise_together([range_fault("years", years, 0, MAX_YEARS)])
    concentration, old = _home_market(before)
    _, new = _home_market(after)
    total = _expected(after, new, years) - _expected(before, old, years)
    columns = {
        "lines": before.distribution,
        "concentration": concentration,
        "markup": old,
        "static_effect": new - old,
        "dynamic_effect": total - (new - old),
        "total_effect": total,
    }
    return states.assign(**columns).set_index(list(states))


def _home_market(economy: Economy) -> tuple[Floats, Floats]:
    """(S,) the leader's share of the Home market and the mean markup there, as in the panel."""
    table = economy.table
    draws = [table.firms] if table.mixed_firms is None else [table.firms, table.mixed_firms]
    found = np.array([_share_and_markup(economy, firms) for firms in draws])
    mixing = 0.0 if table.mixing is None else table.mixing
    share, markup = found[0] + mixing * (found[-1] - found[0])
    return share, markup


def _share_and_markup(economy: Economy, firms: Firms) -> tuple[Floats, Floats]:
    table = economy.table
    firms = firms.in_home_units(table.ladder, bool(table.scaled))
    # Home's firm, its rival and the fringe. Markups are weighted by sales, which leave out duty.
    rival_sales = firms.domestic_sales if table.closed else firms.export_sales
    rival_markup = firms.domestic_markup if table.closed else firms.export_markup
    own, fringe = firms.domestic_sales[:, HOME], firms.fringe_sales[:, HOME]
    sales = np.array([own, rival_sales[:, FOREIGN], fringe])
    markups = [firms.domestic_markup[:, HOME], rival_markup[:, FOREIGN], np.ones_like(fringe)]
    # A firm that sells nothing may have no markup.
    marked_up = np.where(sales > 0, sales * markups, 0).sum(axis=0)
    if not (np.isfinite(marked_up).all() and (sales.sum(axis=0) > 0).all()):
        name = economy.parameters.model_name
        raise InputError(
            f"{name} does not give sales and markups in the Home market in every state"
        )
    leader = sales.max(axis=0) if table.closed else own
    return leader / firms.market_size[:, HOME], marked_up / sales.sum(axis=0)


def _expected(economy: Economy, by_state: Floats, years: float) -> Floats:
    """(S,) an outcome's expected value some years on, by today's state."""
    return advance(generator(economy.ladder, economy.table.rates), by_state, years)
