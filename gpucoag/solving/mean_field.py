"""One system's solution at all output times, and the observables that follow from it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.solving.stepping import MOST_WORK, SPOILING_LOSS, Integrator, System

DEFAULT_MAX_SIZE = 2**16
TOLERANCE = 1e-7  # relative, of one step on a grid


@dataclass(frozen=True, eq=False)
class MeanField:
    """Arrays are by row, which is the density or one of its derivatives, and then by time."""

    system: System
    keys: Ints
    rows: Floats
    accounts: Floats
    lost: Floats  # by time alone
    work: float  # what it took, in about nanoseconds
    amounts: Floats | None  # per volume; by component, row, time and key
    variables: dict[str, Floats]
    complaint: str | None = None  # why the first time that cannot be trusted cannot

    @classmethod
    def of(
        cls,
        system: System,
        max_size: int = DEFAULT_MAX_SIZE,
        progress: Callable[[float], None] = lambda _: None,
        tolerance: float = TOLERANCE,
        most_work: float = MOST_WORK,
    ) -> "MeanField":
        system.model.require_start()
        for law in (law for law in system.model.laws if law.is_mixed):
            raise InputError(
                f"The rate of {law.owner} depends on each particle's composition, which a grid of sizes cannot follow. "
                "Use run."
            )
        integrator = _integrator_for(system.model.space)(system, max_size, tolerance)
        path = integrator.path(progress, most_work)
        keys = path[-1].keys

        def stacked(parts: list[Any]) -> Floats:
            return np.stack(
                [np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, len(keys) - each.shape[-1])]) for each in parts],
                axis=-2,
            )

        rows, accounts = stacked([each.rows for each in path]), np.stack([each.accounts for each in path], axis=1)
        amounts = None if path[0].amounts is None else stacked([each.amounts for each in path]) + 0 * rows[:, :, :1]
        variables = {
            name: np.stack([each.feedback[name] for each in path], axis=1) + 0 * rows[:, :, 0]
            for name in system.model.feedback.variables
        }
        found = cls(
            system,
            keys,
            rows,
            accounts,
            np.array([each.lost for each in path]),
            integrator.work_done,
            amounts,
            variables,
        )
        for first in np.flatnonzero(~found.trusted)[:1]:
            time, largest = system.model.times[first], system.model.space.sizes(keys[-1:])[0]
            return replace(found, complaint=integrator.complaint(time, found.lost[first], largest))
        return found

    @property
    def trusted(self) -> Flags:
        return np.asarray((self.lost <= SPOILING_LOSS) & np.isfinite(self.rows[0, :, 0]))

    def at_keys(self, keys: Ints) -> Floats:
        """The rows there, with zeros where the solution has no such size."""
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.rows[:, :, place], 0 * self.rows[:, :, :1])

    @cached_property
    def columns(self) -> Floats:
        """The observables' columns, as a replica has them, but per volume."""
        observables, params = self.system.model.observables, self.system.side.params
        # Rounding noise fills sizes that cannot occur, where an observable may be undefined.
        occurs = (np.abs(self.rows[0]) > 1e-14 * np.nanmax(np.abs(self.rows[0]), initial=0)).any(axis=0)
        tables = [
            observables.values(self.keys, params),
            *(observables.slopes(self.keys, params, name) for name in self.system.wrt),
        ]
        for table in tables:
            bad_rows, bad_columns = np.nonzero(np.isnan(table[occurs]))
            observables.require_usable(self.keys[occurs][bad_rows], bad_columns)
        values, *slopes = map(np.nan_to_num, tables)
        columns = self.rows @ values
        for row, slope in enumerate(slopes, 1):
            columns[row] += self.rows[0] @ slope
        return np.concatenate([columns, self.accounts, self._mixing_columns], axis=2)

    @property
    def _mixing_columns(self) -> Floats:
        """Those that are not linear in the amounts are 0."""
        if self.amounts is None:
            return np.zeros((*self.rows.shape[:2], 0))
        observables, held = self.system.model.observables, np.concatenate([self.rows[None], self.amounts])
        table = functools.partial(observables.mixing.linear_table, self.keys)
        values, *slopes = np.nan_to_num(self.system.with_slopes(table, observables.moving_names))
        columns: Floats = (held @ values[:, None]).sum(axis=0)
        for row, slope in enumerate(slopes, 1):
            columns[row] += (held[:, 0] @ slope).sum(axis=0)
        return columns

    @cached_property
    def observables(self) -> dict[str, Floats]:
        """Those that have a mean field, in the order of their names."""
        observables = self.system.model.observables
        sums = {
            name: self.columns[:, :, each]
            for name, each in observables.named.items()
            if each < observables.sums and name not in observables.beyond_mean_field
        }
        cells, percentiles = self.columns[:, :, observables.percentile_columns], observables.percentiles
        by_row = [percentiles.of(cells[0]), *(percentiles.of(cells[0], each) for each in cells[1:])]
        given = self.variables | {name: np.array([each[name] for each in by_row]) for name in percentiles.wanted}
        sums |= {f"@{name}": each for name, each in given.items()}
        found = observables.with_derived(sums, self.system.side.params, self.system.wrt)
        return {name: found[name] for name in observables.names if name in found}


def _integrator_for(space: SizeSpace) -> type[Integrator]:
    """Each needs its own parts of SciPy, which are slow to import."""
    if isinstance(space, WholeSpace):
        from gpucoag.solving.whole import WholeIntegrator

        return WholeIntegrator
    from gpucoag.solving.sectional import SectionalIntegrator

    return SectionalIntegrator
