"""The entry point that fits."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError, unknown_name, warn
from gpucoag.fitting import predictors
from gpucoag.fitting.coordinates import Coordinates
from gpucoag.fitting.data import Data, read_data
from gpucoag.fitting.outcome import Fit
from gpucoag.fitting.uncertainty import LEAST_CLUSTERS, Linearisation, Scatter, correlation_of, from_samples
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.smoothness import warn_of_jumps
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.copies import at_params, changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.running.run import draw_seed
from gpucoag.running.settings import Compute
from gpucoag.solving.stepping import one_blas_thread

DEFAULT_REPLICAS = 400
_MOST_EVALUATIONS = 60
_GROUPS = 16  # of replicas, for the Monte Carlo error
_START_SAMPLES = 16  # of later scans' residuals, which stand for the noise in the first
_FLOOR = 0.1  # of a scan's peak, below which its noise is taken not to shrink with the values


def fit(
    problem: Problem,
    data: Any,
    *,
    wrt: str | Iterable[str] | None = None,
    method: Method | str = "solve",
    uncertainty: Any = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    replicas: int | None = None,
    seed: int | None = None,
    compute: Compute | str = "auto",
    progress: Callable[[int, float], None] | None = None,
    **reading: Any,
) -> Fit:
    """Find the parameters that bring the problem closest to measurements, by least squares.

    The problem's values are the first guess, and those not in `wrt` stay fixed. The data's times replace the problem's.
    If the problem has no start, the first scan is the start.

    Args:
        data: A file with a series of scans, or with a column of times and columns named as observables; what
            `read_distribution` returns; or a mapping of "time" and observables' names to values.
        wrt: The parameters to fit; by default the problem's own `wrt`.
        method: "solve" for the mean field. "tangent" or "double" fit the mean of a system of N particles.
        uncertainty: Of the data: "5%", a value, an array or a file like the data's, or a mapping by observable.
            By default each scan counts relative to its own length.
        bounds: A lower and an upper value by parameter; None leaves an end open. A positive value stays positive
            unless its lower bound is negative.
        replicas: Of each run of the stochastic model; by default 400.
        seed: Of those runs, the same at every step.
        progress: Called after each evaluation, with their number and the least misfit so far.
        reading: `scan`, `columns`, `decimal`, `date_order` and `sheet` for the data, as `Problem` has them.
    """
    began, model = time.perf_counter(), model_of(problem)
    for key in set(reading) - {"scan", "columns", "decimal", "date_order", "sheet"}:
        raise TypeError(f"fit() got an unexpected keyword argument {key!r}")
    model = model if wrt is None else changed_model(model, wrt=wrt)
    if not model.wrt:
        raise InputError("A fit needs parameters to fit. Name them with --wrt.")
    sampler = _sampler(method, replicas, seed, compute)
    measured = read_data(model, data, uncertainty, reading)
    if (count := np.count_nonzero(measured.inverse_errors)) <= len(model.wrt):
        raise InputError(f"The data have {count} values, too few to fit {len(model.wrt)} parameter(s).")
    search = _Search(measured, Coordinates(measured.model, bounds or {}), sampler, progress)
    (SCHEMES[sampler.method.name].review if sampler else warn_of_jumps)(measured.model)
    with warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore", GpucoagWarning)  # every step would repeat those of the first guess
        found = search.run(began)
    for message in found.warnings:
        warn(message)
    return found


def _sampler(
    method: Method | str, replicas: int | None, seed: int | None, compute: Compute | str
) -> predictors.Sampler | None:
    if method == "solve":
        if replicas is not None or seed is not None:
            raise InputError("Replicas and a seed belong to a fit of the stochastic model: --method tangent or double.")
        return None
    name = method.name if isinstance(method, Method) else method
    if name not in (*DIFFERENCES, "tangent"):
        raise unknown_name("method for a fit:", name, ("solve", "tangent", *DIFFERENCES))
    return predictors.Sampler(
        method if isinstance(method, Method) else Method(method),
        checks.whole(
            "The number of replicas L", DEFAULT_REPLICAS if replicas is None else replicas, _GROUPS, limits.MAX_REPLICAS
        ),
        draw_seed() if seed is None else checks.whole("The seed", seed, 0, limits.MAX_SEED),
        compute if isinstance(compute, Compute) else Compute(compute),
    )


class _Search:
    def __init__(
        self,
        data: Data,
        coordinates: Coordinates,
        sampler: predictors.Sampler | None,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        self._data, self._coordinates, self._sampler, self._progress = data, coordinates, sampler, progress
        self._inverse_errors, self._values = data.inverse_errors, np.nan_to_num(data.values)
        self._known: dict[bytes, Floats] = {}
        self._misfits: list[float] = []

    def _rows(self, point: Floats) -> Floats:
        """The prediction and its derivatives. Where the model fails they are NaN, and the optimiser steps back."""
        if point.tobytes() not in self._known:
            try:
                rows = (self._sampler or predictors.solved)(self._data, self._coordinates.params(point))
            except GpucoagError:
                if not self._known:
                    raise
                rows = np.full((1 + len(point), *self._values.shape), np.nan)
            self._known[point.tobytes()] = rows
            self._misfits.append(self._data.misfit(rows[0]))
            if self._progress:
                self._progress(len(self._misfits), float(np.nanmin(self._misfits)))
        return self._known[point.tobytes()]

    def _residuals(self, predicted: Floats) -> Floats:
        return (predicted - self._values) * self._inverse_errors

    def _jacobian(self, rows: Floats, point: Floats) -> Floats:
        return np.moveaxis(rows[1:] * self._inverse_errors, 0, -1) * self._coordinates.slopes(point)

    def run(self, began: float) -> Fit:
        from scipy.optimize import least_squares

        first = np.zeros(len(self._coordinates.names))
        if not np.isfinite(self._rows(first)).all():
            raise InputError("The model has no finite values for the data at the first guess.")
        tolerance = 1e-3 if self._sampler else 1e-4
        # The optimiser sizes its first step by the length of its start, so it gets one of unit length.
        shift = np.full(len(first), len(first) ** -0.5)
        found = least_squares(
            lambda moved: self._residuals(self._rows(moved - shift)[0]).ravel(),
            shift,
            lambda moved: self._jacobian(self._rows(moved - shift), moved - shift).reshape(-1, len(first)),
            self._coordinates.bounds + shift,
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-14,
            max_nfev=_MOST_EVALUATIONS,
        )
        point, sampling = found.x - shift, None
        rows = self._rows(point)
        if self._sampler:
            point, rows, sampling = self._last_sampled_step(self._sampler, point)
        return self._outcome(point, rows, sampling, bool(found.status > 0), began)

    def _last_sampled_step(self, sampler: predictors.Sampler, point: Floats) -> tuple[Floats, Floats, Scatter]:
        """The search favours values at which its own noise helps. One more step on fresh replicas does not."""
        edges = np.linspace(sampler.replicas, 2 * sampler.replicas, _GROUPS + 1).astype(np.int64).tolist()
        groups = sampler.in_groups(self._data, self._coordinates.params(point), list(map(range, edges, edges[1:])))
        rows = groups.mean(axis=0)
        # The derivatives come from the search's replicas, so that their noise is independent of the residuals'.
        rows[1:] = self._rows(point)[1:]
        linear = Linearisation(self._jacobian(rows, point))
        steps = linear.step(self._residuals(groups[:, 0])) * linear.is_determined
        moved = np.clip(point + np.clip(steps.mean(axis=0), -1, 1), *self._coordinates.bounds)
        rows[0] += np.tensordot((moved - point) * self._coordinates.slopes(point), rows[1:], 1)
        return moved, rows, from_samples(steps - steps.mean(axis=0), 1 / (_GROUPS - 1))

    def _scatter(self, point: Floats, rows: Floats, linear: Linearisation) -> Scatter:
        data = self._data
        scatter = linear.from_residuals(self._residuals(rows[0]))
        if data.uncertainties is not None:
            stated = linear.from_stated_uncertainties()
            if np.count_nonzero(self._inverse_errors) < LEAST_CLUSTERS or np.trace(
                stated.covariance / np.diag(stated.covariance)
            ) > np.trace(scatter.covariance / np.diag(stated.covariance)):
                scatter = stated
        if data.start is None:
            return scatter
        # Noise in the first scan moves every later one alike, so no residual shows it. It is taken to be like theirs.
        sampled = slice(_START_SAMPLES)
        first, later = data.start.counts / data.widths, rows[0, sampled]
        noise = np.where(self._inverse_errors[sampled] > 0, self._values[sampled] - later, 0)
        noise *= (
            (first + _FLOOR * first.max()) / (np.abs(later) + _FLOOR * later.max(axis=1, keepdims=True)) * (first > 0)
        )
        try:
            moved = predictors.responses_to_start(data, self._coordinates.params(point), noise * data.widths)
        except GpucoagError:  # a gelling system has no mean field; the noise is then taken to be carried along
            moved = (noise / np.where(first > 0, first, 1))[:, None] * rows[0]
        return scatter + from_samples(linear.step(moved * self._inverse_errors))

    def _outcome(self, point: Floats, rows: Floats, sampling: Scatter | None, converged: bool, began: float) -> Fit:
        from scipy.special import stdtrit

        coordinates, data = self._coordinates, self._data
        linear, names = Linearisation(self._jacobian(rows, point)), coordinates.names
        scatter = self._scatter(point, rows, linear)
        both = scatter + sampling if sampling else scatter

        def deviations(of: Scatter | None) -> Floats:
            return np.where(linear.is_determined, np.sqrt(np.diag(of.covariance)), np.inf) if of else 0 * point

        half = stdtrit(np.minimum(both.freedom, 1e6), 0.975) * deviations(both)
        ends = [np.clip(coordinates.values(point + sign * half), *coordinates.limits).tolist() for sign in (-1, 1)]
        params = coordinates.params(point)
        return Fit(
            problem=problem_of(at_params(data.model, params)),
            params=params,
            standard_errors=dict(zip(names, (deviations(scatter) * coordinates.slopes(point)).tolist(), strict=True)),
            monte_carlo_errors=dict(
                zip(names, (deviations(sampling) * coordinates.slopes(point)).tolist(), strict=True)
            ),
            intervals=dict(zip(names, zip(*ends, strict=True), strict=True)),
            correlation=correlation_of(both.covariance),
            misfit=data.misfit(rows[0]),
            first_misfit=self._misfits[0],
            converged=converged,
            warnings=tuple(_doubts(coordinates, point, linear, converged)),
            evaluations=len(self._misfits),
            seconds=time.perf_counter() - began,
            seed=self._sampler.seed if self._sampler else None,
            times=np.array(data.model.times)[data.outputs],
            sizes=data.sizes,
            observables=tuple(data.names),
            data=data.values,
            model=rows[0],
        )


def _doubts(coordinates: Coordinates, point: Floats, linear: Linearisation, converged: bool) -> Iterable[str]:
    names, ridges = coordinates.names, linear.ridges()
    for name in np.array(names)[~linear.has_effect]:
        yield f"The data do not depend on {name}, so it was not fitted."
    for one, other, correlation in ridges:
        yield (
            f"The data cannot tell {names[one]} from {names[other]}: they lie along a ridge, with a correlation of "
            f"{correlation:.4f}. Only a combination of them is determined, so fix one."
        )
    tangled = [name for index, name in enumerate(names) if linear.has_effect[index] and not linear.is_determined[index]]
    if tangled and not ridges:
        yield f"The data cannot tell {', '.join(tangled)} apart: they lie along a ridge. Fix one of them."
    for name, end in coordinates.at_bounds(point).items():
        yield f"The fit stopped at the {end} bound of {name}, so its value is that bound and its error means little."
    if not converged:
        yield (
            f"The fit did not converge in {_MOST_EVALUATIONS} evaluations. Start from these values, or fit fewer "
            "parameters."
        )
