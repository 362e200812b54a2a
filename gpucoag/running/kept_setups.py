"""The setups of recent runs, which a run of the same problem takes over with all their tables."""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpucoag.errors import collected_warnings, warn
from gpucoag.model.method import Method, described
from gpucoag.model.model import Model
from gpucoag.planning.job import Setup
from gpucoag.posing.description import describe
from gpucoag.recent import Recent

_MOST_SETUPS = 8
_MOST_BYTES = 2**28

# These estimate what a setup holds.
_TABLE_FACTOR = 2  # on a plan's large tables, for those that are derived from them
_BYTES_PER_PLAN = 2**20  # for its small tables and its formulas
_BYTES_PER_START_SIZE = 128  # in the start's tables and in the model
_BYTES_PER_CHARACTER = 8  # of the description, which stands for the model's own data, such as a log


class _Kept(NamedTuple):
    setup: Setup
    warnings: Sequence[str]  # that its making gave
    description_length: int

    def held_bytes(self) -> int:
        """Estimates the memory that it takes now. Tables grow when a run's particles outgrow them."""
        held = _BYTES_PER_CHARACTER * self.description_length
        for plan in self.setup.plans.kept:
            held += _BYTES_PER_PLAN + _TABLE_FACTOR * plan.bytes_in_use + _BYTES_PER_START_SIZE * len(plan.reach.keys)
        return held


recent_setups = Recent[_Kept](_MOST_SETUPS, _MOST_BYTES, _Kept.held_bytes)


def kept_setup(model: Model, method: Method, make: Callable[[], Setup]) -> Setup:
    """Returns the setup of a recent run of this problem and method, or else what `make` gives. Both warn alike.

    A problem with a Python function is never kept. The function may read a variable that has changed, and only
    tabulating it again would show that.
    """
    if model.functions:
        return make()
    description = repr((describe(model), described(method)))  # it has every table's values, and not its file's name
    kept = recent_setups.get(_key(model, description), lambda: _made(make, len(description)))
    for message in kept.warnings:
        warn(message)
    return kept.setup


def _key(model: Model, description: str) -> tuple[object, ...]:
    """Adds what a description leaves out, such as the cells of a stored run's percentiles and the messages' units."""
    percentiles = model.observables.percentiles
    digest = hashlib.sha256(description.encode()).digest()
    return (
        digest,
        type(percentiles),
        percentiles.keys,
        tuple(model.typed_units.items()),
        model.rates.ignores_composition,
    )


def _made(make: Callable[[], Setup], description_length: int) -> _Kept:
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            return _Kept(make(), messages, description_length)
    except Exception:
        for message in messages:  # they may explain the failure
            warn(message)
        raise
