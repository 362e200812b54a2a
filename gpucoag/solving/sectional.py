"""The equation on a grid, with all its processes. It can be stiff, so LSODA steps it."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.formula.node import apply, names_in
from gpucoag.formula.parse import parse
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.solving.coagulation_term import CoagulationTerm
from gpucoag.solving.process_term import ProcessTerm
from gpucoag.solving.stepping import Integrator, Snapshot, System

_TAIL_MASS = 1e-10  # in the top octave, at which the truncation grows
_OCTAVES_TO_ADD = 3
_SMALLER_SHARE = parse("min(x, y)/(x + y)")
_CALL_COST = 100_000  # in about nanoseconds
_NEGLIGIBLE = 1e-100  # smaller densities would bring subnormal numbers, which are very slow


class SectionalIntegrator(Integrator):
    """A row of the state has the slots, the lost mass and the accounts, over a typical concentration.

    The rows come in blocks: the density, and then for each component the density times its mean share of the size.
    """

    size_format, other_grid = ".4g", "a smaller --grid"
    remedies = Integrator.remedies | {
        "classes": "A grid has no more classes. Either gelation has set in, or it needs a smaller --grid."
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        reach = model.reach([system.side.params])
        self._all = reach.classes(np.inf)
        self._most = min(self._all.slots, max(max_size, int(self._all.slots_of(reach.keys[-1])) + 2))
        self.limit = "max_size" if self._most < self._all.slots else "classes"
        self._resolution = self._all.grid.resolution
        self._concentration = float(model.space.densities(reach.counts.sum()))
        self._mean = float(reach.sizes @ reach.counts / reach.counts.sum())
        # Each derivative is carried times its parameter, so that one tolerance serves all.
        self._units = system.scales
        self._entries = len(model.processes) * len(ACCOUNT_ENTRIES)
        self._blocks = 1 + len(model.space.components) * system.follows_components
        self._coagulation: CoagulationTerm | None = None
        self._exchange: CoagulationTerm | None = None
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
        self._resize(min(self._slots + 2 * self._resolution, self._most))

    def _resize(self, n: int) -> None:
        system, model = self.system, self.system.model
        self.state = np.insert(self.state, [self._slots] * (n - self._slots), 0, axis=1)
        self._slots, classes = n, replace(self._all, slots=n)
        self._sizes = classes.sizes
        names, scales = names_in(model.kernel_law.of_size), self._concentration * self._units
        kernels = [
            each if by is None or by in names else None
            for by, each in zip((None, *system.wrt), system.kernels, strict=True)
        ]
        self._coagulation = CoagulationTerm(kernels, classes, scales, self._coagulation)
        if self._blocks > 1:
            weighted = [each and replace(each, node=apply("mul", each.node, _SMALLER_SHARE)) for each in kernels]
            self._exchange = CoagulationTerm(weighted, classes, scales, self._exchange)
        self._processes = [ProcessTerm(each, classes, system, self._concentration) for each in model.processes]
        own_cost = _CALL_COST * len(self._units) + self._coagulation.cost + sum(each.cost for each in self._processes)
        self._cost = own_cost * (2 * self._blocks - 1)

    def _change(self, time: float, state: Floats) -> Floats:
        assert self._coagulation
        self.work_left -= self._cost
        n, total = self._slots, np.empty((self._blocks, len(self._units), self.state.shape[1]))
        blocks = state.reshape(total.shape)[:, :, :n]
        blocks = np.where(np.abs(blocks) > _NEGLIGIBLE, blocks, 0)
        changes = [self._coagulation.changes(blocks), *(each.changes(blocks) for each in self._processes)]
        if self._exchange:
            changes[0][1:] += self._exchange.exchanges(blocks)
        if self.system.model.varies_in_time:
            for change, factors in zip(changes, self.system.time_factors_at(time).T * self._units, strict=True):
                change[:, 1:] = factors[0] * change[:, 1:] + factors[1:, None] * change[:, :1]
                change[:, 0] *= factors[0]
        total[..., : n + 1] = changes[0]
        for index, change in enumerate(changes[1:]):
            total[..., : n + 1] += change[..., : n + 1]
            total[..., n + 1 + index * len(ACCOUNT_ENTRIES) :][..., : len(ACCOUNT_ENTRIES)] = change[..., n + 1 :]
        total[1:, :, n:] = 0
        return total.ravel()

    def _jacobian(self, time: float, state: Floats) -> Floats:
        """Its stiff part, in bands from two above the diagonal."""
        assert self._coagulation
        self.work_left -= self._cost
        n, factors = self._slots, self.system.time_factors_at(time)[0]
        density = np.where(np.abs(state[:n]) > _NEGLIGIBLE, state[:n], 0)
        bands = np.zeros((self._resolution + 4, self.state.shape[1]))
        bands[:, :n] = factors[0] * self._coagulation.bands(density)
        for process, factor in zip(self._processes, factors[1:], strict=True):
            bands[:-1, :n] += factor * process.bands(density)
        return np.tile(bands, len(self.state))

    def _stepper(self, until: float, max_step: float) -> Any:
        from scipy.integrate import LSODA

        # Large sizes are held to a finer tolerance, since moments weigh them more.
        number, mass = self.state[0, : self._slots].sum(), self.state[0, : self._slots] @ self._sizes
        mean = mass / number if number > 0 else self._mean
        scale = np.clip(number, 1e-6, 1) if number > 0 else 1e-3
        accounts = np.tile([1, mean, 1], self._entries // len(ACCOUNT_ENTRIES))
        floor = (
            1e-3 * self._tolerance * scale * np.concatenate([np.clip(mean / self._sizes, 1e-14, 1), [mean], accounts])
        )
        options = {"rtol": self._tolerance, "atol": np.tile(floor, len(self.state)), "max_step": max_step}
        bands = {"jac": self._jacobian, "lband": self._resolution + 1, "uband": 2}
        return LSODA(self._change, self.clock, self.state.ravel(), until, **options, **bands)

    @property
    def lost(self) -> float:
        lost, kept = float(self.state[0, self._slots]), float(self.state[0, : self._slots] @ self._sizes)
        # Where a loss has taken everything, both are rounding errors of either sign.
        return lost / max(lost + kept, _TAIL_MASS * self._mean) if lost > 0 else 0.0

    def snapshot(self) -> Snapshot:
        blocks = self._concentration * self.state.reshape(self._blocks, len(self._units), -1) / self._units[:, None]
        n, state = self._slots, blocks[0]
        amounts = blocks[1:, :, 1:n] * self._sizes[1:] if self._blocks > 1 else None
        return Snapshot(self._all.keys[1:n], state[:, 1:n], state[:, n + 1 :], self.lost, amounts)

    def _gels_before(self, until: float) -> bool:
        """Whether the truncation has grown at ever shorter intervals, which add up to well before this time."""
        gaps = np.diff(self._grown_at[-6:])
        return len(gaps) == 5 and bool((gaps[1:] < 0.75 * gaps[:-1]).all()) and until > self.clock + 12 * gaps[-1]

    def _grow_if_crowded(self, until: float) -> bool:
        n, masses = self._slots, np.abs(self.state[0, : self._slots]) * self._sizes
        matters = np.cumsum(masses[::-1])[::-1] > _TAIL_MASS * masses.sum()
        # Where the mass is, and where one jump of a process can take it.
        reaches = [each.reach(matters) for each in self._processes]
        needed = int(max([matters.sum(), *(each.max(initial=0) for each in reaches)])) + self._resolution
        if needed <= n or n == self._most:
            return False
        self._grown_at += [self.clock] * (self.clock > 0)
        if self._gels_before(until) or self._sizes[-1] > limits.MAX_GRID_SIZE:
            self._most, self.limit = n, "gelation"
            return False
        self._resize(min(max(needed, n + _OCTAVES_TO_ADD * self._resolution), self._most))
        return True
