"""Which sets of values a function reviews, and which of the warnings it passes on.

A review poses the problem afresh, which is slow, and would nearly always repeat itself. It changes no number.
"""

import re
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import warn

_RANGES_PER_DOUBLING = 2  # of an input's value; one set is reviewed in each range that the input comes to
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Reviews:
    def __init__(self) -> None:
        self._ranges: set[tuple[int, float, float]] = set()  # each is an input's place, a sign and a magnitude
        self._kinds: set[str] = set()

    def choose(self, sets: Floats) -> Flags:
        """Takes values by set and input, and flags each set that is the first to bring an input to a new range."""
        sets = np.nan_to_num(sets)
        with np.errstate(divide="ignore"):
            magnitudes = np.floor(_RANGES_PER_DOUBLING * np.log2(np.abs(sets)))
        signs = np.sign(sets)
        is_chosen = np.zeros(len(sets), dtype=bool)
        for index in range(len(sets)):
            ranges = set(zip(range(sets.shape[1]), signs[index].tolist(), magnitudes[index].tolist(), strict=True))
            is_chosen[index] = not ranges <= self._ranges
            self._ranges |= ranges
        return is_chosen

    def warn_once(self, messages: Sequence[str]) -> None:
        """Gives those warnings that differ from the earlier ones in more than their numbers."""
        kinds = {message: _NUMBER.sub("", message) for message in messages}
        new_messages = [message for message, kind in kinds.items() if kind not in self._kinds]
        self._kinds.update(kinds.values())
        for message in new_messages:
            warn(message)
