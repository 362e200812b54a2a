"""One system's solution at all output times, and the observables that follow from it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.slopes import differenced
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.observables import hidden_name
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.solving.stepping import SPOILING_LOSS, Integrator, Progress, Snapshot
from gpucoag.solving.system import System
from gpucoag.solving.turns import Turns

DEFAULT_MAX_SIZE = 2**16
TOLERANCE = 1e-7  # relative, of one step on a grid
_ROUNDING_NOISE = 1e-14  # as a share of the greatest density


@dataclass(frozen=True, eq=False)
class MeanField:
    """What the solver hands over. Amounts are per actual volume, and times that were not reached hold NaN.

    Row 0 of an array is the value, and `system.row_of(parameter)` is the row of a derivative.

    Attributes:
        densities: The number density, by row, time and key.
        amounts: For each component, its part of the particles' sizes, by row, time and key.
        variables: Each variable, by row and time.
        accounts: By row, time, process and entry of `ACCOUNT_ENTRIES`. `observables` has them by name.
        lost_mass: The share of the mass that has passed the truncation, by time.
        work: What the solution took, in about nanoseconds.
        complaint: Why the first time that cannot be trusted cannot; None if all can.
    """

    system: System
    keys: Ints
    densities: Floats
    amounts: dict[str, Floats]
    variables: dict[str, Floats]
    accounts: Floats
    lost_mass: Floats
    work: float
    complaint: str | None = None

    @classmethod
    def of(
        cls,
        system: System,
        max_size: int = DEFAULT_MAX_SIZE,
        progress: Progress = lambda _: None,
        tolerance: float = TOLERANCE,
        most_work: float | None = None,
    ) -> "MeanField":
        """Solves the system, in turns if it has many derivatives.

        `most_work` is for all turns together. By default each turn adds the work that a single solve may take.
        `progress` is called often with the time. In turns, that is the last time multiplied by the share that is done.
        """
        integrator_class = _integrator_for(system.model.space)
        return cls.by(system, lambda turn: integrator_class(turn, max_size, tolerance), progress, most_work)

    @classmethod
    def by(
        cls, system: System, integrator_of: Callable[[System], Integrator], progress: Progress, most_work: float | None
    ) -> "MeanField":
        """Solves the system with the integrator that this function makes for each turn."""
        model = system.model
        model.require_start()
        capabilities.require(model, Task.SOLVE_DENSITIES)
        turns = Turns(system, integrator_of, progress, most_work)
        solved = _per_actual_volume(cls._of_snapshots(system, turns.snapshots, turns.work))
        if solved.trusted.all():
            return solved
        first = int(np.flatnonzero(~solved.trusted)[0])
        largest_size = model.space.sizes(solved.keys[-1:])[0]
        complaint = turns.worst.complaint(model.times[first], solved.lost_mass[first], largest_size)
        return replace(solved, complaint=complaint)

    @classmethod
    def _of_snapshots(cls, system: System, snapshots: Sequence[Snapshot], work: float) -> "MeanField":
        keys = snapshots[-1].keys  # the truncation only grows
        densities = _stack_in_time([snapshot.densities for snapshot in snapshots], len(keys))
        nan_if_missed = 0 * densities[:, :, 0]
        amounts = {}
        for name in snapshots[0].amounts:
            amount = _stack_in_time([snapshot.amounts[name] for snapshot in snapshots], len(keys))
            amounts[name] = amount + nan_if_missed[:, :, None]
        variables = {}
        for name in system.model.feedback.variables:
            variables[name] = np.stack([snapshot.feedback[name] for snapshot in snapshots], axis=1) + nan_if_missed
        return cls(
            system=system,
            keys=keys,
            densities=densities,
            amounts=amounts,
            variables=variables,
            accounts=np.stack([snapshot.accounts for snapshot in snapshots], axis=1),
            lost_mass=np.array([snapshot.lost_mass for snapshot in snapshots]),
            work=work,
        )

    @property
    def trusted(self) -> Flags:
        """Whether each time was reached without losing mass."""
        return np.asarray((self.lost_mass <= SPOILING_LOSS) & np.isfinite(self.densities[0, :, 0]))

    def at_keys(self, keys: Ints) -> Floats:
        """Returns the densities by row, time and these keys, with 0 where the solution has no such size."""
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        zero_unless_missed = 0 * self.densities[:, :, :1]
        return np.where(self.keys[places] == keys, self.densities[:, :, places], zero_unless_missed)

    @cached_property
    def observables(self) -> dict[str, Floats]:
        """The observables that have a mean field, each by row and time, in the order of the model's names."""
        observables = self.system.model.observables
        sums = {}
        for name in observables.all_named:
            observable = observables[name]
            if observable.is_sum and observable.has_mean_field:
                sums[name] = self.columns[:, :, observable.column]
        for name, rows in (self.variables | self._percentiles()).items():
            sums[hidden_name(name)] = rows
        by_name = observables.with_derived(sums, self.system.side.params, self.system.wrt)
        return {name: by_name[name] for name in observables.names if name in by_name}

    @property
    def number_spectrum(self) -> Floats:
        """dN/dlog₁₀D by row, time and channel. Only a physical problem has channels."""
        return self.columns[:, :, self.system.model.observables.layout.number_spectrum]

    @property
    def volume_spectrum(self) -> Floats:
        """dV/dlog₁₀D by row, time and channel."""
        return self.columns[:, :, self.system.model.observables.layout.volume_spectrum]

    @cached_property
    def columns(self) -> Floats:
        """The sums that a replica of a run has, but per volume, by row, time and column of the model's observables."""
        accounts = self.accounts.reshape(*self.densities.shape[:2], -1)
        return np.concatenate([self._sums_over_sizes(), accounts, self._sums_over_amounts()], axis=2)

    def _sums_over_sizes(self) -> Floats:
        """Returns the columns that depend on the sizes alone."""
        observables = self.system.model.observables
        params = self.system.side.params
        # Rounding noise fills sizes that cannot occur, where an observable may be undefined.
        magnitudes = np.abs(self.densities[0])
        occurs = (magnitudes > _ROUNDING_NOISE * np.nanmax(magnitudes, initial=0)).any(axis=0)

        table = observables.values(self.keys, params)
        is_undefined = np.isnan(table)
        if is_undefined.any():
            bad_places, bad_columns = np.nonzero(is_undefined[occurs])
            observables.require_usable(self.keys[occurs][bad_places], bad_columns)
            table[is_undefined] = 0

        sums = self.densities @ table
        for name, column, slopes in observables.formula_slopes(self.keys, params, self.system.wrt):
            observables.require_usable(self.keys[occurs & np.isnan(slopes)], np.array([column]))
            sums[self._rows[name], :, column] += self.densities[0] @ np.nan_to_num(slopes)
        for name in observables.names_in_shares.intersection(self.system.wrt):
            slopes = np.nan_to_num(observables.share_slopes(self.keys, params, name))
            sums[self._rows[name], :, observables.layout.shares] += self.densities[0] @ slopes
        return sums

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.system.wrt, 1)}

    def _sums_over_amounts(self) -> Floats:
        """Returns the columns that depend on composition. Those that are not linear in the amounts are 0."""
        if not self.amounts:
            return np.zeros((*self.densities.shape[:2], 0))
        observables = self.system.model.observables
        table_at = functools.partial(observables.mixing.linear_table, self.keys)
        params = self.system.side.params
        number_and_amounts = np.stack([self.densities, *self.amounts.values()], axis=1)
        sums: Floats = (number_and_amounts @ np.nan_to_num(table_at(params))).sum(axis=1)
        for name in observables.names_in_mixing.intersection(self.system.wrt):
            slopes = np.nan_to_num(differenced(table_at, params, name))
            sums[self._rows[name]] += (number_and_amounts[0] @ slopes).sum(axis=0)
        return sums

    def _percentiles(self) -> dict[str, Floats]:
        """Returns each percentile by row and time."""
        percentiles = self.system.model.observables.percentiles.with_cells(range(self.keys[0], self.keys[-1] + 1))
        return percentiles.of_densities(self.densities, self.system.side.params, self.system.wrt)


def _per_actual_volume(solved: MeanField) -> MeanField:
    """Takes the solution for a parcel of the gas, whose amounts are per volume that it had at the start."""
    system = solved.system
    gas = system.model.gas
    if gas is None:
        return solved
    params = system.side.params
    compressions = gas.compressions(params, system.model.times)
    slopes = {row: gas.slopes(params, system.model.times, system.wrt[row - 1]) for row in system.rows_of(gas.names)}

    def compressed(rows: Floats) -> Floats:
        """Applies the product rule to an array by row, time and any further axes."""
        by_time = np.moveaxis(rows, 1, -1)
        product = by_time * compressions
        for row, slope in slopes.items():
            product[row] += by_time[0] * slope
        return np.ascontiguousarray(np.moveaxis(product, -1, 1))

    variables = dict(solved.variables)
    for name in system.model.feedback.vapours:
        variables[name] = compressed(variables[name])
    return replace(
        solved,
        variables=variables,
        densities=compressed(solved.densities),
        amounts={name: compressed(amount) for name, amount in solved.amounts.items()},
        accounts=compressed(solved.accounts),
    )


def _stack_in_time(parts: Sequence[Floats], key_count: int) -> Floats:
    """Stacks arrays by row and key into one by row, time and key. Keys above a part's truncation get 0."""
    stacked = np.zeros((len(parts[0]), len(parts), key_count))
    for output, part in enumerate(parts):
        stacked[:, output, : part.shape[1]] = part
    return stacked


def _integrator_for(space: SizeSpace) -> type[Integrator]:
    """Imports only the integrator that is needed, since each has its own parts of SciPy, which are slow to import."""
    if isinstance(space, WholeSpace):
        from gpucoag.solving.whole import WholeIntegrator

        return WholeIntegrator
    from gpucoag.solving.sectional import SectionalIntegrator

    return SectionalIntegrator
