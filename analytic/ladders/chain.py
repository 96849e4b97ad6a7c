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
from scipy.sparse.linalg import splu

from analytic.ladders.ladder import HOME, NOBODY, Floats, Integers, Ladder
from analytic.ladders.linear_systems import Positions, sparse_pattern
from analytic.ladders.uniformization import propagate, propagate_columns, uniformize_matrix
from tradeladder.core.compiled import kernel
from tradeladder.core.errors import ModelWarning

_FEW_STATES = 64  # Up to here, a dense eigenvalue problem is quicker than an iteration.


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
        first = np.ones(size) if start is None else start
        mass = _absorbed(origin[moves], destination[moves], flows[moves], first, recurrent)
        weights = np.array([mass[one.states].sum() for one in classes])
    distribution = np.zeros(size)
    for one, weight in zip(classes, weights / weights.sum(), strict=True):
        distribution[one.states] = weight * _irreducible(one, flows[moves])
    return distribution


class _ClosedClass(NamedTuple):
    """States that reach one another and nothing else, in an order that keeps elimination sparse.

    `starts` and `columns` are a CSR pattern, with room for every rate that elimination creates.
    """

    states: Integers
    moves: Integers  # Which of the chain's moves start here.
    places: Integers  # The place of each in the pattern.
    starts: Integers
    columns: Integers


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
        order, filled = _elimination_order(graph[states][:, states])
        states = states[order]
        rank = np.zeros(size, int)
        rank[states] = np.arange(len(states))
        own = np.flatnonzero(label[origin] == closed)
        starts, columns = filled.indptr.astype(np.int64), filled.indices.astype(np.int64)
        keys = np.repeat(np.arange(len(states)), np.diff(starts)) * size + columns
        places = np.searchsorted(keys, rank[origin[own]] * size + rank[destination[own]])
        classes.append(_ClosedClass(states, own, places, starts, columns))
    return classes


def _elimination_order(graph: sparse.csr_array) -> tuple[Integers, sparse.csr_array]:
    """A minimum degree ordering of a graph, and the pattern of its LU factors in that order.

    Both are read off SuperLU's factors of the graph's Laplacian, shifted so that it is regular.
    """
    links = graph + graph.T
    laplacian = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1e-9) - links)
    factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    filled = sparse.csr_array(abs(factors.L) + abs(factors.U))
    filled.sort_indices()
    return np.argsort(factors.perm_c), filled


def productivity_shares(ladder: Ladder, rates: Floats, country: int = HOME) -> Floats:
    """(S,) each state's share of a country's productivity on a balanced growth path.

    Productivity summed over the lines in each state follows dq/dt = A q, where A is the transpose
    of the generator `weighted_by` that country. Balanced growth at rate g means A q = g q. So q is
    A's Perron eigenvector, that of the eigenvalue with the largest real part, which is g.
    """
    size = ladder.size
    origin, destination, flows = _entries(ladder, rates, NOBODY, country)
    if size > _FEW_STATES and (shares := _perron_vector(destination, origin, flows)) is not None:
        return shares
    forward = np.bincount(destination * size + origin, flows, size * size).reshape(size, size)
    roots, vectors = np.linalg.eig(forward)
    shares = np.abs(vectors[:, roots.real.argmax()].real)
    return shares / shares.sum()


def _perron_vector(rows: Integers, columns: Integers, entries: Floats) -> Floats | None:
    """The Perron vector of a sparse A, by inverse iteration; None if that does not settle.

    The last entries are A's diagonal. (σI - A)⁻¹ keeps vectors positive just when the shift σ is
    above the Perron root. So σ starts at the largest column sum, which bounds that root, closes in
    on the estimate of it, and backs off whenever a sign turns.
    """
    pattern = sparse_pattern(rows, columns)
    size, scale = pattern.size, np.abs(entries).max()
    is_diagonal = np.arange(len(entries)) >= len(entries) - size
    shift = safe_shift = np.bincount(columns, entries).max() + scale / 1000
    shares = np.full(size, 1 / size)
    for _ in range(60):
        found = pattern.factorize(shift * is_diagonal - entries)(shares)
        if not found.min() >= -1e-14 * found.max():
            shift = (shift + safe_shift) / 2
            continue
        root = shift - 1 / found.sum()
        before, shares = shares, np.abs(found) / np.abs(found).sum()
        if np.abs(shares - before).sum() < 1e-14:
            return shares
        safe_shift, shift = shift, root + max((shift - root) / 30, 1e-9 * scale)
    return None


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


def _absorbed(
    origin: Integers,
    destination: Integers,
    rates: Floats,
    start: Floats,
    recurrent: NDArray[np.bool_],
) -> Floats:
    """(S,) in proportion to where the mass in `start` first reaches a closed class.

    Let each line that gets there wait a year on average, and then begin again from `start`, by way
    of one more state. That chain's invariant masses in the `recurrent` states are the answer, and
    GTH elimination finds them however slowly the other states are left.
    """
    restart = len(start)
    ends, beginnings, kept = np.flatnonzero(recurrent), np.flatnonzero(start), ~recurrent[origin]
    origin = np.concatenate([origin[kept], ends, np.full(len(beginnings), restart)])
    destination = np.concatenate([destination[kept], np.full(len(ends), restart), beginnings])
    rates = np.concatenate([rates[kept], np.ones(len(ends)), start[beginnings]])
    (cycle,) = _closed_classes(Positions.of(origin, destination), restart + 1)
    mass = np.zeros(restart + 1)
    mass[cycle.states] = _irreducible(cycle, rates)
    return mass[:restart] * recurrent


def _irreducible(closed: _ClosedClass, rates: Floats) -> Floats:
    """The invariant distribution of one closed class, given the rates of all the chain's moves.

    The method is GTH elimination (Grassmann, Taksar and Heyman 1985, Operations Research 33).
    Removing state k from the chain on states k to n leaves the rates

        q[i, j] + q[i, k] q[k, j] / out[k],   where out[k] = Σ_{j>k} q[k, j],

    and going back, μ[k] = Σ_{i>k} μ[i] q[i, k] / out[k]. This only adds, multiplies and divides
    positive numbers, so even tiny masses keep their relative accuracy.
    """
    summed = np.bincount(closed.places, rates[closed.moves], len(closed.columns))
    entries = np.asarray(summed, float)  # A class without moves would give integers.
    diagonal = _eliminate_states(closed.starts, closed.columns, entries)
    mass = _restore_states(closed.starts, closed.columns, entries, diagonal)
    return mass / mass.sum()


@kernel
def _eliminate_states(starts: Integers, columns: Integers, entries: Floats) -> Integers:
    """Phase 1: row by row, send each flow into an earlier state on to where it goes next.

    `entries` are the rates q in a CSR pattern, and change in place. Those left of the diagonal
    become q[i, k] / out[k]. Returns the place of each row's diagonal.
    """
    size = len(starts) - 1
    diagonal = np.zeros(size, np.int64)
    outflow = np.zeros(size)
    row = np.zeros(size)
    for i in range(size):
        for place in range(starts[i], starts[i + 1]):
            row[columns[place]] = entries[place]
        for place in range(starts[i], starts[i + 1]):
            k = columns[place]
            entries[place] = row[k]
            if k == i:
                diagonal[i] = place
            elif k > i:
                # Summing the rates, where Gaussian elimination would subtract, saves the digits.
                outflow[i] += row[k]
            elif row[k] > 0:
                share = row[k] / max(outflow[k], 1e-200)
                entries[place] = share
                # The move from i to k becomes moves from i to each of k's destinations.
                for onward in range(diagonal[k] + 1, starts[k + 1]):
                    row[columns[onward]] += share * entries[onward]
    return diagonal


@kernel
def _restore_states(
    starts: Integers, columns: Integers, entries: Floats, diagonal: Integers
) -> Floats:
    """Phase 2: put states back from the last, each with the mass at which its flows balance."""
    size = len(diagonal)
    mass = np.zeros(size)
    mass[size - 1] = 1.0
    for i in range(size - 1, 0, -1):
        largest = mass[i]
        if largest > 1e50:  # Masses can span more than a float's range.
            for k in range(size):  # A slice would take seconds to compile.
                mass[k] /= largest
        for place in range(starts[i], diagonal[i]):
            mass[columns[place]] += mass[i] * entries[place]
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
