"""Solutions on coarse grids, from which the true answer and a finer grid's error follow."""

import itertools
import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.accuracy.jumps import sampling_excess
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagWarning
from gpucoag.fields.lineup import Lineup
from gpucoag.model.forms import Side, Step, sides_of
from gpucoag.model.model import Model, with_typical_rates
from gpucoag.posing.copies import at_params
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.stepping import System

_TOLERANCE, _ROUGH_TOLERANCE, _SIDE_TOLERANCE = 1e-5, 1e-4, 1e-6
_LAST_ROUGH_RUNG = 4  # whose own error is some tens of times the solver's at the rough tolerance
_LEAST_TIMED, _LEAST_GROWTH = 8, 1.3  # from that rung on, the next takes at least so many times as long


class OutOfTimeError(Exception):
    pass


class Extrapolated(NamedTuple):
    """Arrays as `Lineup` has them, with signs."""

    limit: Floats  # on an infinitely fine grid
    error: Floats  # of the answer's own grid
    limit_doubt: Floats
    error_doubt: Floats


class Ladder:
    """Each rung is a grid, known by its classes to a doubling. It has NaN where the solver cannot be trusted."""

    def __init__(self, lineup: Lineup, steps: Mapping[str, Step], has_hops: bool, deadline: float) -> None:
        """`has_hops` says that the answer's growth hops, and `deadline` is on the clock of `time.perf_counter`."""
        self._lineup, self._steps, self._deadline = lineup, steps, deadline
        self._model, self._wrt = lineup.answer.model, tuple(lineup.answer.parameters)
        self._grows = any(each.can_grow for each in self._model.processes)
        self.has_hops = has_hops and self._grows
        self.rungs: dict[int, Floats] = {}
        self.hop_rungs: dict[int, Floats] = {}
        self.step_error: Floats | None = None
        self.finest: MeanField | None = None
        self.complaint: str | None = None
        self._seconds: dict[tuple[int, bool], float] = {}
        self._models: dict[int, Model] = {}

    def climb(self, resolution: int, hops: bool = False) -> None:
        began, known = time.perf_counter(), (self.hop_rungs if hops else self.rungs)
        self._require_time(_LEAST_GROWTH * self._seconds.get((resolution // 2, hops), 0))
        model = self._on_grid(resolution)
        solved = self._solved(
            System(model, Side(model.params), self._wrt, hops=hops), self._tolerance(resolution, hops)
        )
        known[resolution] = self._read(solved)
        if resolution >= _LEAST_TIMED:
            self._seconds[resolution, hops] = time.perf_counter() - began
        if not hops and resolution == max(self.rungs):
            self.finest = solved
        self.complaint = solved.complaint or self.complaint

    def measure_steps(self, resolution: int) -> None:
        """The differences on this rung, less its derivatives. The first parameter's two systems give the values."""
        model, exact = self._on_grid(resolution), (self.hop_rungs if self.has_hops else self.rungs)[resolution]
        errors, quickest = np.zeros_like(exact), math.inf
        for row, (name, step) in enumerate(self._steps.items(), 1):
            began = time.perf_counter()
            systems = (System(model, side, hops=True) for side in sides_of(model, name, step))
            upper, lower = (self._read(self._solved(each, _SIDE_TOLERANCE))[0] for each in systems)
            miss = (upper - lower) / step.epsilon - exact[row]
            # What the solver's own tolerance can explain is no error of the step.
            errors[row] = np.sign(miss) * np.maximum(
                np.abs(miss) - 2 * _SIDE_TOLERANCE * np.abs(upper) / step.epsilon, 0
            )
            if row == 1:
                errors[0] = step.upper_share * upper + (1 - step.upper_share) * lower - exact[0]
            quickest = min(quickest, time.perf_counter() - began)
            if row < len(self._steps):
                self._require_time(quickest * (len(self._steps) - row))
        self.step_error = errors

    def extrapolated(self) -> Extrapolated | None:
        """The error falls as the square of the classes' width. How far the pair before disagrees is the doubt."""
        own, top = self._model.spec.grid or math.inf, sorted(self.rungs)[-3:]
        if len(top) < 2 or (self.has_hops and not self.hop_rungs):
            return None
        limits, errors = [], []
        for coarse, fine in itertools.pairwise(top):
            excess = (self.rungs[coarse] - self.rungs[fine]) / ((fine / coarse) ** 2 - 1)
            limits.append(self.rungs[fine] - excess)
            errors.append(self.rungs[int(own)] - limits[-1] if own in self.rungs else excess * (fine / own) ** 2)
        limit_doubt, error_doubt = np.abs(excess) / 2, np.abs(excess) / 2 * min(fine / own, 1) ** 2
        if len(top) == 3:
            limit_doubt, error_doubt = (
                np.where(np.isnan(first), alone, np.abs(second - first) / 3)
                for (first, second), alone in ((limits, limit_doubt), (errors, error_doubt))
            )
        found = Extrapolated(limits[-1], errors[-1], limit_doubt, error_doubt)
        found = self._with_hops(found, own) if self.has_hops else found
        # A stand-in's sizes are rounded much as the problem's are, but its answer is not the problem's.
        return found._replace(limit=np.nan * found.limit) if self._model.has_mixed_rates else found

    def _with_hops(self, found: Extrapolated, own: float) -> Extrapolated:
        """Their error falls only as the width."""
        scaled = [(self.hop_rungs[each] - found.limit) * each / own for each in sorted(self.hop_rungs)[-2:]]
        finest = max(self.hop_rungs)
        doubt = np.abs(scaled[-1] - scaled[0] if scaled[1:] else scaled[0] / 2) * (1 - finest / own)
        return found._replace(error=scaled[-1], error_doubt=doubt + found.limit_doubt * finest / own)

    def _tolerance(self, resolution: int, hops: bool) -> float:
        return _ROUGH_TOLERANCE if resolution <= _LAST_ROUGH_RUNG or (self._grows and not hops) else _TOLERANCE

    def _on_grid(self, resolution: int) -> Model:
        if resolution not in self._models:
            self._require_time()
            with warnings.catch_warnings(action="ignore", category=GpucoagWarning):
                self._models[resolution] = with_typical_rates(at_params(self._model, {}, grid=resolution))
        return self._models[resolution]

    def _require_time(self, seconds: float = 0) -> None:
        """Work that cannot end by the deadline is not worth waiting for."""
        if time.perf_counter() + seconds > self._deadline:
            raise OutOfTimeError

    def _solved(self, system: System, tolerance: float) -> MeanField:
        return MeanField.of(system, progress=lambda _: self._require_time(), tolerance=tolerance)

    def _read(self, solved: MeanField) -> Floats:
        model, wrt, lineup = solved.system.model, solved.system.wrt, self._lineup
        unknown = np.full(solved.rows.shape[:2], np.nan)
        named = np.stack([solved.observables.get(name, unknown) for name in model.observables.names], axis=-1)
        named -= sampling_excess(replace(model, params=solved.system.side.params), solved.keys, solved.rows, named, wrt)
        named = named[..., [model.observables.names.index(name) for name in lineup.names]]
        if model.space.is_physical:
            cells = solved.columns[..., model.observables.number_columns] * lineup.channel_widths
        else:
            cells = lineup.cells_of_sizes(model.space.sizes(solved.keys), solved.rows)
        return np.where(solved.trusted[:, None], np.concatenate([named, cells], axis=-1), np.nan)
