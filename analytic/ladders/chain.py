"""Continuous-time Markov chains on a ladder."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.core.compiled import kernel
from analytic.core.errors import ModelWarning
from analytic.ladders.ladder import HOME, NOBODY, Floats, Integers, Ladder
from analytic.ladders.linear_systems import SparsePattern


def generator(
    ladder: Ladder, rates: Floats, *, ends: int = NOBODY, weighted_by: int = NOBODY
) -> sparse.csr_array:
    """The (S, S) generator, per year, for (S, K) event rates.

    With `ends`, entry in that country removes mass: the chain follows one firm while it lives.
    With `weighted_by`, flows carry that country's productivity instead of a count of lines.
    """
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
    values = np.concatenate([flow[used], -outflow])
    return sparse.csr_array((values, (rows, columns)), shape=(ladder.size, ladder.size))


def invariant_distribution(matrix: sparse.csr_array, start: Floats | None = None) -> Floats:
    """The long-run distribution, by Grassmann, Taksar and Heyman's subtraction-free elimination.

    If the chain has several closed classes, this is the limit from `start`. Without `start` it is
    the limit from equal masses, with a warning.
    """
    size = matrix.shape[0]
    graph = _moves(matrix)
    label, closed = _classes(graph)
    weights: NDArray[np.number] = np.ones(1)
    if len(closed) > 1:
        if start is None:
            message = (
                f"the invariant distribution is not unique ({len(closed)} closed sets of states); "
                "this is the one reached from equal masses"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        mass = _absorbed(matrix, np.ones(size) if start is None else start, np.isin(label, closed))
        weights = np.bincount(label, mass)[closed]
    distribution = np.zeros(size)
    for one_class, weight in zip(closed, weights / weights.sum(), strict=True):
        members = np.flatnonzero(label == one_class)
        within = graph if len(members) == size else graph[members][:, members]
        distribution[members] = weight * _irreducible(within)
    return distribution


def _moves(matrix: sparse.csr_array) -> sparse.csr_array:
    """A generator's positive rates between different states."""
    links = sparse.coo_array(matrix)
    moves = (links.row != links.col) & (links.data > 0)
    places = (links.row[moves], links.col[moves])
    return sparse.csr_array((links.data[moves], places), shape=matrix.shape)


def _classes(graph: sparse.csr_array) -> tuple[Integers, Integers]:
    """Each state's class of states that reach one another, and the classes that nothing leaves."""
    count, label = csgraph.connected_components(graph, connection="strong")
    origin = label.repeat(np.diff(graph.indptr))
    destination = label[graph.indices]
    return label, np.setdiff1d(np.arange(count), origin[origin != destination])


def productivity_shares(ladder: Ladder, rates: Floats, country: int = HOME) -> Floats:
    """(S,) each state's share of a country's productivity on a balanced growth path.

    It is the eigenvector of the fastest-growing mode, and that mode's rate is growth.
    """
    roots, vectors = np.linalg.eig(generator(ladder, rates, weighted_by=country).toarray().T)
    shares = np.abs(vectors[:, roots.real.argmax()].real)
    return shares / shares.sum()


def forward_solver(
    ladder: Ladder, rates: Floats, decay: float | Floats, weighted_by: int = NOBODY
) -> Callable[[Floats], Floats]:
    """Solves decay × mass - drift(mass) = inflow for the mass. `decay` is per year."""
    flows = generator(ladder, rates, weighted_by=weighted_by).T
    matrix = sparse.coo_array(sparse.diags_array(np.full(ladder.size, decay)) - flows)
    return SparsePattern(matrix.row, matrix.col).factorize(matrix.data)


def _absorbed(matrix: sparse.csr_array, start: Floats, recurrent: NDArray[np.bool_]) -> Floats:
    """Where mass first reaches a closed class."""
    mass = start * recurrent
    if not recurrent.all():
        leaving = matrix[~recurrent]
        time_spent = sparse.linalg.spsolve(-leaving[:, ~recurrent].T.tocsc(), start[~recurrent])
        mass = mass + np.maximum(time_spent @ leaving, 0) * recurrent
    return mass


def _irreducible(graph: sparse.csr_array) -> Floats:
    """The invariant distribution of one closed class.

    The method is Grassmann, Taksar and Heyman's (1985, Operations Research 33). It only adds,
    multiplies and divides positive numbers, so even tiny masses keep their relative accuracy.
    """
    # Renumbering keeps linked states close, so that all the work stays within a narrow band.
    rank = np.argsort(csgraph.reverse_cuthill_mckee(graph))
    links = graph.tocoo()
    row = rank[links.row]
    column = rank[links.col]
    width = int(np.abs(row - column).max(initial=0))
    band = np.zeros((graph.shape[0], 2 * width + 1))
    band[row, column - row + width] = links.data
    outflow = _eliminate_states(band, width)
    return _restore_states(band, width, outflow)[rank]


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
            mass[: k + 1] /= mass[k]
    return mass / mass.sum()


def advance(matrix: sparse.csr_array, values: Floats, years: float) -> Floats:
    """exp(years × matrix) @ values, by uniformization, for a vector or a block of columns.

    Pass a generator to take expectations of `values`, or its transpose to move masses forward.
    """
    matrix = matrix.tocsr()
    speed = max(float(np.abs(matrix.diagonal()).max()), 1e-3)
    pieces = max(int(np.ceil(speed * years / 200)), 1)  # Keeps exp(-jumps) within range.
    block = np.ascontiguousarray(values, float).reshape(len(values), -1)
    pointers = matrix.indptr.astype(np.int64)
    indices = matrix.indices.astype(np.int64)
    for _ in range(pieces):
        block = _poisson_mixture(
            pointers, indices, matrix.data / speed, block, speed * years / pieces
        )
    return block.reshape(values.shape)


@kernel
def _poisson_mixture(
    pointers: Integers, indices: Integers, data: Floats, block: Floats, jumps: float
) -> Floats:
    """The sum over n of Poisson(n; jumps) (I + matrix)^n @ block."""
    size, columns = block.shape
    weight = np.exp(-jumps)
    total = weight * block
    power = block.copy()
    following = np.empty_like(block)
    n = 0
    while n < jumps or weight > 1e-17:
        n += 1
        weight *= jumps / n
        for i in range(size):
            row = following[i]
            summed = total[i]
            for c in range(columns):
                row[c] = power[i, c]
            for entry in range(pointers[i], pointers[i + 1]):
                rate = data[entry]
                source = power[indices[entry]]
                for c in range(columns):
                    row[c] += rate * source[c]
            for c in range(columns):
                summed[c] += weight * row[c]
        power, following = following, power
    return total
