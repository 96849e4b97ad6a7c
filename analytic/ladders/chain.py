"""The Markov chain of a product line: its generator, its invariant distribution and its motion.

With event rates x[s, k] per year and outcome probabilities p[s, k, j], the generator Q has

    Q[s, s'] = Σ x[s, k] p[s, k, j] over outcomes that lead to s',  less Σ_k x[s, k] if s' = s.

Masses of lines μ follow the Kolmogorov forward equation dμ/dt = Q' μ, so μ(t) = exp(t Q') μ(0), and
the invariant distribution solves Q' μ = 0. Expectations follow the backward equation: E[f(state at
t) | state at 0] = exp(t Q) f.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.ladders.ladder import HOME, NOBODY, Floats, Integers, Ladder
from analytic.ladders.linear_systems import Positions, sparse_pattern
from analytic.ladders.uniformization import propagate, propagate_columns, uniformize_matrix
from tradeladder.core.compiled import kernel
from tradeladder.core.errors import ModelWarning


def generator(
    ladder: Ladder, rates: Floats, *, ends: int = NOBODY, weighted_by: int = NOBODY
) -> sparse.csr_array:
    """The (S, S) generator Q of a line, per year.

    Parameters
    ----------
    rates : (S, K) events per year.
    ends : HOME or FOREIGN. Entry in that country then removes mass, so that the chain follows one
        firm while it lives (a killed process).
    weighted_by : HOME or FOREIGN. Each move is then multiplied by that country's gain in
        productivity, so that Q' moves productivity summed over lines, not a count of lines.
    """
    rows, columns, values = _entries(ladder, rates, ends, weighted_by)
    return sparse.csr_array((values, (rows, columns)), shape=(ladder.size, ladder.size))


def _entries(
    ladder: Ladder, rates: Floats, ends: int, weighted_by: int
) -> tuple[Integers, Integers, Floats]:
    """The generator's rows, columns and values; repeats add up."""
    flow = rates[:, :, None] * ladder.probability
    outflow = flow.sum(axis=(1, 2))
    if ends != NOBODY:
        flow = flow * (ladder.replaces != ends)[:, None]
    if weighted_by != NOBODY:
        flow = flow * ladder.level_factor[..., weighted_by]
    states = np.arange(ladder.size)
    used = flow > 0
    rows = np.concatenate([np.nonzero(used)[0], states])
    columns = np.concatenate([ladder.target[used], states])
    return rows, columns, np.concatenate([flow[used], -outflow])


def long_run_lines(ladder: Ladder, rates: Floats, start: Floats | None = None) -> Floats:
    """The invariant distribution, which solves Q' μ = 0, by GTH elimination on each closed class.

    Parameters
    ----------
    rates : (S, K) events per year.
    start : (S,) masses. They matter only if the chain has several closed classes; the result is
        then the limit from `start`. Without it, it is the limit from equal masses, with a warning.

    Returns
    -------
    (S,) shares of lines.
    """
    size = ladder.size
    origin, destination, flows = _entries(ladder, rates, NOBODY, NOBODY)
    moves = (origin != destination) & (flows > 0)
    classes = _closed_classes(Positions.of(origin[moves], destination[moves]), size)
    weights = np.ones(1)
    if len(classes) > 1:
        if start is None:
            message = (
                f"the invariant distribution is not unique ({len(classes)} closed sets of states); "
                "this is the one reached from equal masses"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        recurrent = np.isin(np.arange(size), np.concatenate([one.states for one in classes]))
        matrix = sparse.csr_array((flows, (origin, destination)), shape=(size, size))
        mass = _absorbed(matrix, np.ones(size) if start is None else start, recurrent)
        weights = np.array([mass[one.states].sum() for one in classes])
    distribution = np.zeros(size)
    for one, weight in zip(classes, weights / weights.sum(), strict=True):
        distribution[one.states] = weight * _irreducible(one, flows[moves])
    return distribution


class _ClosedClass(NamedTuple):
    """States that reach one another and nothing else, ordered so that all moves lie in a band."""

    states: Integers
    moves: Integers  # Which of the chain's moves start here.
    in_band: Integers  # The place of each in the flattened band.
    width: int


@lru_cache(maxsize=8)  # A search meets the same moves again and again, at other rates.
def _closed_classes(moves: Positions, size: int) -> list[_ClosedClass]:
    """The strongly connected components of the chain's graph that no move leaves."""
    origin, destination = moves.arrays()
    graph = sparse.csr_array((np.ones(len(origin)), (origin, destination)), shape=(size, size))
    count, label = csgraph.connected_components(graph, connection="strong")
    # The components that some move leaves are transient.
    left = label[origin][label[origin] != label[destination]]
    classes = []
    for closed in np.setdiff1d(np.arange(count), left):
        states = np.flatnonzero(label == closed)
        within = graph if len(states) == size else graph[states][:, states]
        # Renumbering keeps linked states close, so that all the work stays within a narrow band.
        states = states[csgraph.reverse_cuthill_mckee(within)]
        rank = np.zeros(size, int)
        rank[states] = np.arange(len(states))
        own = np.flatnonzero(label[origin] == closed)
        row = rank[origin[own]]
        offset = rank[destination[own]] - row
        width = int(np.abs(offset).max(initial=0))
        classes.append(_ClosedClass(states, own, row * (2 * width + 1) + width + offset, width))
    return classes


def productivity_shares(ladder: Ladder, rates: Floats, country: int = HOME) -> Floats:
    """(S,) each state's share of a country's productivity on a balanced growth path.

    Productivity summed over the lines in each state follows dq/dt = A q, where A is the transpose
    of the generator `weighted_by` that country. Balanced growth at rate g means A q = g q. So q is
    A's Perron eigenvector, that of the eigenvalue with the largest real part, which is g.
    """
    size = ladder.size
    origin, destination, flows = _entries(ladder, rates, NOBODY, country)
    forward = np.bincount(destination * size + origin, flows, size * size).reshape(size, size)
    roots, vectors = np.linalg.eig(forward)
    shares = np.abs(vectors[:, roots.real.argmax()].real)
    return shares / shares.sum()


def forward_solver(
    ladder: Ladder, rates: Floats, decay: float | Floats, weighted_by: int = NOBODY
) -> Callable[[Floats], Floats]:
    """A solver of the discounted forward equation, (decay I - Q') mass = inflow.

    `rates` and `weighted_by` are as in `generator`. `decay` is per year, one number or (S,). The
    matrix is factorized once, and the function returned maps an (S,) inflow to the (S,) mass.
    """
    flows = generator(ladder, rates, weighted_by=weighted_by).T
    matrix = sparse.coo_array(sparse.diags_array(np.full(ladder.size, decay)) - flows)
    return sparse_pattern(matrix.row, matrix.col).factorize(matrix.data)


def _absorbed(matrix: sparse.csr_array, start: Floats, recurrent: NDArray[np.bool_]) -> Floats:
    """(S,) where the mass in `start` first reaches a closed class.

    The expected years τ spent in the transient states T solve -Q[T, T]' τ = start[T]. The mass that
    enters the recurrent states R from them is τ' Q[T, R].
    """
    mass = start * recurrent
    if not recurrent.all():
        leaving = matrix[~recurrent]
        time_spent = sparse.linalg.spsolve(-leaving[:, ~recurrent].T.tocsc(), start[~recurrent])
        mass = mass + np.maximum(time_spent @ leaving, 0) * recurrent
    return mass


def _irreducible(closed: _ClosedClass, rates: Floats) -> Floats:
    """The invariant distribution of one closed class, given the rates of all the chain's moves.

    The method is GTH elimination (Grassmann, Taksar and Heyman 1985, Operations Research 33).
    Removing state k from the chain on states 0 to k leaves the rates

        q[i, j] + q[i, k] q[k, j] / out[k],   where out[k] = Σ_{j<k} q[k, j],

    and going back up, μ[k] = Σ_{i<k} μ[i] q[i, k] / out[k]. This only adds, multiplies and divides
    positive numbers, so even tiny masses keep their relative accuracy.
    """
    size = len(closed.states)
    entries = np.bincount(closed.in_band, rates[closed.moves], size * (2 * closed.width + 1))
    band = entries.astype(float).reshape(size, -1)  # A class without moves would give integers.
    outflow = _eliminate_states(band, closed.width)
    mass = _restore_states(band, closed.width, outflow)
    return mass / mass.sum()


@kernel
def _eliminate_states(band: Floats, width: int) -> Floats:
    """Phase 1: remove states from the last to the second, sending flows on to where they go next.

    `band[i, j - i + width]` is the rate from i to j, and changes in place. Returns each state's
    rate of leaving for the states that were left when it was removed.
    """
    size = len(band)
    outflow = np.zeros(size)
    for k in range(size - 1, 0, -1):
        first = max(k - width, 0)
        leaving = band[k, first - k + width : width]
        # Summing the rates, where Gaussian elimination would subtract, is what saves the digits.
        outflow[k] = max(leaving.sum(), 1e-200)
        for i in range(first, k):
            share = band[i, k - i + width] / outflow[k]
            if share > 0:
                # The move from i to k becomes moves from i to each of k's destinations.
                redirected = band[i, first - i + width : k - i + width]
                for j in range(len(leaving)):
                    redirected[j] += share * leaving[j]
    return outflow


@kernel
def _restore_states(band: Floats, width: int, outflow: Floats) -> Floats:
    """Phase 2: put states back in order, each with the mass at which its flows balance."""
    size = len(band)
    mass = np.zeros(size)
    mass[0] = 1.0
    for k in range(1, size):
        for i in range(max(k - width, 0), k):
            mass[k] += mass[i] * band[i, k - i + width] / outflow[k]
        if mass[k] > 1e50:  # Masses can span more than a float's range.
            for i in range(k + 1):  # A slice would take seconds to compile.
                mass[i] /= mass[k]
    return mass


def advance(matrix: sparse.csr_array, values: Floats, years: float) -> Floats:
    """exp(years × matrix) @ values, by uniformization.

    Parameters
    ----------
    matrix : (S, S) per year. A generator takes expectations of `values`, and its transpose moves
        masses forward.
    values : (S,), or (S, ...) for several columns at once. The result has the same shape.
    years : the length of time, zero or more.
    """
    step = uniformize_matrix(matrix, years)
    values = np.ascontiguousarray(values, float)
    if values.ndim == 1:
        return propagate(step, values)[0]
    return propagate_columns(step, values.reshape(len(values), -1)).reshape(values.shape)
