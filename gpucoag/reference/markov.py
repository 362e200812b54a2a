"""A Markov chain from its moves: its states, its sparse generator, and its law in time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 30_000
State = TypeVar("State", bound=Hashable)


def explore(
    starts: Iterable[State], moves: Callable[[State], Iterable[tuple[State | None, float]]]
) -> tuple[list[State], "csr_array"]:
    """A move to None leaves the states that are followed."""
    from scipy.sparse import csr_array

    states = list(starts)
    index = {state: row for row, state in enumerate(states)}
    entries: defaultdict[tuple[int, int], float] = defaultdict(float)
    for row, state in enumerate(states):
        entries[row, row] = 0.0
        for target, rate in moves(state):
            if rate <= 0:
                continue
            entries[row, row] -= rate
            if target is not None:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries[row, index[target]] += rate
        if len(states) > MOST_STATES:
            raise InputError(f"The chain has more than the limit of {MOST_STATES:,} states. Use a smaller N.")
    return states, csr_array((list(entries.values()), tuple(np.array(list(entries)).T)), shape=(len(states),) * 2)


def evolve(generator: "csr_array", starts: Mapping[State, float], times: Iterable[float]) -> Floats:
    """Each state's probability, by time. The starts are the first states."""
    from scipy.integrate import solve_ivp
    from scipy.sparse.linalg import expm_multiply

    forward, laws = generator.T.tocsc(), [np.pad(list(starts.values()), (0, generator.shape[0] - len(starts)))]
    for span in np.diff([0, *times]):
        if span * abs(forward.diagonal()).max() < 5000:
            laws.append(expm_multiply(forward * span, laws[-1]))
        else:  # the exponential's cost grows with the span
            options = {"jac": forward, "rtol": 1e-10, "atol": 1e-13}
            laws.append(solve_ivp(lambda _, p: forward @ p, (0, span), laws[-1], "BDF", [span], **options).y[:, -1])
    return np.array(laws[1:])
