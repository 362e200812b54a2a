"""A Markov chain from its moves: its states, its sparse generator, and its law in time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

MOST_STATES = 30_000
# The matrix exponential's cost grows with the span times the fastest rate. Above this, an implicit method is cheaper.
_MOST_EVENTS_FOR_EXPONENTIAL = 5000
_RELATIVE_TOLERANCE = 1e-10
_ABSOLUTE_TOLERANCE = 1e-13

State = TypeVar("State", bound=Hashable)


def explore(
    starts: Iterable[State], moves: Callable[[State], Iterable[tuple[State | None, float]]]
) -> tuple[list[State], "csr_array"]:
    """Returns all states that can be reached, with the starts first, and the generator on them.

    `moves` gives each target of a state with its rate. A move to None leaves the states that are followed.
    """
    from scipy.sparse import csr_array

    states = list(starts)
    index = {state: row for row, state in enumerate(states)}
    entries: defaultdict[tuple[int, int], float] = defaultdict(float)
    for row, state in enumerate(states):  # the list grows as states are found
        entries[row, row] = 0.0
        for target, rate in moves(state):
            if rate <= 0:
                continue
            entries[row, row] -= rate
            if target is None:
                continue
            if target not in index:
                index[target] = len(states)
                states.append(target)
            entries[row, index[target]] += rate
        if len(states) > MOST_STATES:
            raise InputError(f"The chain has more than the limit of {MOST_STATES:,} states. Use a smaller N.")

    rows, columns = np.array(list(entries)).T
    generator = csr_array((list(entries.values()), (rows, columns)), shape=(len(states), len(states)))
    return states, generator


def evolve(generator: "csr_array", starts: Mapping[State, float], times: Iterable[float]) -> Floats:
    """Returns the probabilities by time and state. `starts` has those at time 0, and they are the first states."""
    forward = generator.T.tocsc()
    law = np.zeros(generator.shape[0])
    law[: len(starts)] = list(starts.values())
    laws = []
    for span in np.diff([0, *times]):
        law = _law_after(span, forward, law)
        laws.append(law)
    return np.array(laws)


def _law_after(span: float, forward: "csc_array", law: Floats) -> Floats:
    """Solves Kolmogorov's forward equation over this span of time."""
    from scipy.integrate import solve_ivp
    from scipy.sparse.linalg import expm_multiply

    if span * abs(forward.diagonal()).max() < _MOST_EVENTS_FOR_EXPONENTIAL:
        return np.asarray(expm_multiply(forward * span, law))
    path = solve_ivp(
        lambda _, probabilities: forward @ probabilities,
        (0, span),
        law,
        method="BDF",
        t_eval=[span],
        jac=forward,
        rtol=_RELATIVE_TOLERANCE,
        atol=_ABSOLUTE_TOLERANCE,
    )
    return np.asarray(path.y[:, -1])
