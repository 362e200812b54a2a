"""The equation on a grid, with all its processes. It can be stiff, so LSODA steps it."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import prepared
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.solving.coagulation_term import CoagulationTerm
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.feedback import FeedbackEquations
from gpucoag.solving.process_term import ProcessTerm, VaryingProcessTerm
from gpucoag.solving.stepping import SPOILING_LOSS, Integrator, Limit, Snapshot
from gpucoag.solving.system import System

_TAIL_MASS = 1e-10  # in the top octave, at which the truncation grows
_OCTAVES_TO_ADD = 3
_NEGATIVE_BY_ERROR = 1e-3  # of a rate's greatest value so far
_CALL_COST = 100_000  # in about nanoseconds
_NEGLIGIBLE = 1e-100  # smaller densities would bring subnormal numbers, which are very slow


class SectionalIntegrator(Integrator):
    """A row of the state has the slots, the lost mass and the accounts over a typical concentration; then variables.

    The rows come in blocks: the density, and then for each component the density times its mean share of the size.
    """

    size_format, other_grid = ".4g", "a smaller --grid"
    remedies = Integrator.remedies | {
        Limit.CLASSES: "A grid has no more classes. Either gelation has set in, or it needs a smaller --grid."
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        reach = model.reach([system.side.params])
        self._all = reach.classes(np.inf)
        self._most = min(self._all.slots, max(max_size, int(self._all.slots_of(reach.keys[-1])) + 2))
        self.limit = Limit.MAX_SIZE if self._most < self._all.slots else Limit.CLASSES
        self._resolution = self._all.grid.resolution
        self._concentration = float(model.space.densities(reach.counts.sum()))
        self._mean = float(reach.sizes @ reach.counts / reach.counts.sum())
        # Each derivative is carried times its parameter, so that one tolerance serves all.
        self._units = system.scales
        self._entries = len(model.processes) * len(ACCOUNT_ENTRIES)
        self._feedback = FeedbackEquations(system, self._concentration)
        self._greatest = np.zeros(len(model.laws) * 2)  # of each formula and factor so far
        self._blocks = 1 + len(model.space.components) * system.follows_components
        self._factors = [DualFormula(law.factor, system) if law.factor else None for law in model.laws]
        self._coagulation = CoagulationTerm(system, self._concentration)
        self._grown_at: list[float] = []
        self._slots = int(self._all.slots_of(reach.keys[-1])) + 1
        starts = [system.start(reach.keys)]
        if self._blocks > 1:
            starts += list(
                system.with_slopes(functools.partial(model.start.shared_out, reach.keys), model.start.names).transpose(
                    2, 0, 1
                )
            )
        self.state = np.zeros((self._blocks * len(self._units), self._slots + 1 + self._entries))
        self.state[:, self._all.slots_of(reach.keys)] = np.concatenate(
            np.array(starts) * self._units[:, None] / self._concentration
        )
        variables = np.pad(self._feedback.start, ((0, len(self.state) - len(self._units)), (0, 0)))
        self.state = np.hstack([self.state, variables])
        self._resize(min(self._slots + 2 * self._resolution, self._most))

    def _resize(self, n: int) -> None:
        system, model = self.system, self.system.model
        self.state = np.insert(self.state, [self._slots] * (n - self._slots), 0, axis=1)
        self._slots, classes = n, replace(self._all, slots=n)
        self._keys, self._sizes = classes.keys, classes.sizes
        self._feedback.extend(self._sizes[1:])
        self._coagulation.extend(classes)
        moving = [(law, node) for law in model.laws for node in law.in_time if node is not law.time_factor]
        moving = [(law, node) for law, node in moving if node is not model.kernel_law.formula]
        self._moving_owners = [law.owner for law, _ in moving]
        self._moving_rates = prepared([node for _, node in moving], {**system.side.params, "x": self._sizes[1:]})
        self._processes = [
            (VaryingProcessTerm if each.law.is_varying else ProcessTerm)(each, classes, system, self._concentration)
            for each in model.processes
        ]
        own_cost = _CALL_COST * len(self._units) + self._coagulation.cost + sum(each.cost for each in self._processes)
        self._cost = own_cost * (2 * self._blocks - 1)

    def _change(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._cost
        n, total = self._slots, np.empty((self._blocks, len(self._units), self.state.shape[1]))
        blocks = state.reshape(total.shape)[:, :, :n]
        blocks = np.where(np.abs(blocks) > _NEGLIGIBLE, blocks, 0)
        now = self._set_conditions(time, state)
        changes = [
            self._coagulation.change(blocks.swapaxes(0, 1), now).swapaxes(0, 1),
            *(each.changes(blocks) for each in self._processes),
        ]
        for change, factor in zip(changes, self._factors, strict=True):
            if factor:
                factors = factor.finite(now)
                change[:, 1:] = factors[0] * change[:, 1:] + factors[1:, None] * change[:, :1]
                change[:, 0] *= factors[0]
        total[0, :, n + 1 + self._entries :] = self._feedback.change(now)
        total[..., : n + 1] = changes[0]
        for index, change in enumerate(changes[1:]):
            total[..., : n + 1] += change[..., : n + 1]
            total[..., n + 1 + index * len(ACCOUNT_ENTRIES) :][..., : len(ACCOUNT_ENTRIES)] = change[..., n + 1 :]
        total[1:, :, n:] = 0
        return total.ravel()

    def _conditions(self, time: float, state: Floats) -> Conditions:
        rows = state.reshape(-1, self.state.shape[1])[: len(self._units)]
        return self._feedback.conditions(time, rows[:, self._slots + 1 + self._entries :], rows[:, 1 : self._slots])

    def _set_conditions(self, time: float, state: Floats) -> Conditions:
        now = self._conditions(time, state)
        for process in self._processes:
            process.set_conditions(now)
        return now

    def _after_step(self, stepper: Any) -> None:
        """Refuses rates that could not be checked beforehand."""
        rates = self._moving_rates(self._conditions(self.clock, self.state).values) if self._moving_owners else []
        for place, (owner, values) in enumerate(zip(self._moving_owners, rates, strict=True)):
            self._greatest[place] = max(self._greatest[place], np.max(values))
            if not np.min(values) >= -_NEGATIVE_BY_ERROR * self._greatest[place]:
                raise InputError(
                    f"The rate of {owner} becomes negative or undefined at t = {self.clock:.4g}. Rates must not be "
                    "negative; max(0, ...) cuts one off."
                )

    def _jacobian(self, time: float, state: Floats) -> Floats:
        """Its stiff part, in bands from two above the diagonal."""
        self.work_left -= self._cost
        n, now = self._slots, self._set_conditions(time, state)
        factors = [each.finite(now)[0] if each else 1 for each in self._factors]
        density = np.where(np.abs(state[:n]) > _NEGLIGIBLE, state[:n], 0)
        bands = np.zeros((self._resolution + 4, self.state.shape[1]))
        bands[:, :n] = factors[0] * self._coagulation.bands(density, now)
        for process, factor in zip(self._processes, factors[1:], strict=True):
            bands[:-1, :n] += factor * process.bands(density)
        bands[2, n + 1 + self._entries :] = self._feedback.diagonal(now)
        return np.tile(bands, len(self.state))

    def _stepper(self, until: float, max_step: float) -> Any:
        from scipy.integrate import LSODA

        # Large sizes are held to a finer tolerance, since moments weigh them more.
        number, mass = self.state[0, : self._slots].sum(), self.state[0, : self._slots] @ self._sizes
        mean = mass / number if min(number, mass) > 0 else self._mean  # after a total loss, both are rounding errors
        scale = np.clip(number, 1e-6, 1) if number > 0 else 1e-3
        accounts = np.tile([1, mean, 1], self._entries // len(ACCOUNT_ENTRIES))
        floor = (
            1e-3 * self._tolerance * scale * np.concatenate([np.clip(mean / self._sizes, 1e-14, 1), [mean], accounts])
        )
        floor = np.append(floor, np.full(len(self._feedback.scales), self._tolerance))
        options = {"rtol": self._tolerance, "atol": np.tile(floor, len(self.state)), "max_step": max_step}
        bands = {"jac": self._jacobian, "lband": self._resolution + 1, "uband": 2}
        return LSODA(self._change, self.clock, self.state.ravel(), until, **options, **bands)

    @property
    def lost_mass(self) -> float:
        lost, kept = float(self.state[0, self._slots]), float(self.state[0, : self._slots] @ self._sizes)
        # Once a loss has taken everything, the trace that passed the truncation before must not seem a large share.
        return lost / max(lost + kept, _TAIL_MASS / SPOILING_LOSS * self._mean) if lost > 0 else 0.0

    def snapshot(self) -> Snapshot:
        blocks = self._concentration * self.state.reshape(self._blocks, len(self._units), -1) / self._units[:, None]
        n, state = self._slots, blocks[0]
        amounts = dict(zip(self.system.components, blocks[1:, :, 1:n] * self._sizes[1:], strict=True))
        accounts = state[:, n + 1 : n + 1 + self._entries].reshape(len(state), -1, len(ACCOUNT_ENTRIES))
        return Snapshot(self._keys[1:], state[:, 1:n], accounts, self.lost_mass, amounts, self.feedback())

    def feedback(self) -> dict[str, Floats]:
        """By name and row."""
        now = self._conditions(self.clock, self.state)
        return {name: np.array([now.values[name], *(slopes / self._units[1:])]) for name, slopes in now.slopes.items()}

    def _grow_if_crowded(self, until: float) -> bool:
        n, masses = self._slots, np.abs(self.state[0, : self._slots]) * self._sizes
        matters = np.cumsum(masses[::-1])[::-1] > _TAIL_MASS * masses.sum()
        # Where the mass is, and where one jump of a process can take it.
        reaches = [each.reach(matters) for each in self._processes]
        needed = int(max([matters.sum(), *(each.max(initial=0) for each in reaches)])) + self._resolution
        if needed <= n or n == self._most:
            return False
        self._grown_at += [self.clock] * (self.clock > 0)
        if self._gels_before(until, self._grown_at, 5, 0.75) or self._sizes[-1] > limits.MAX_GRID_SIZE:
            self._most, self.limit = n, Limit.GELATION
            return False
        self._resize(min(max(needed, n + _OCTAVES_TO_ADD * self._resolution), self._most))
        return True
