"""The entry point that fits."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagWarning, InputError, unknown_name, warn
from gpucoag.fitting.conclusion import (
    GROUPS,
    bound_doubts,
    ends_of_intervals,
    failures,
    grid_doubts,
    last_sampled_step,
    moves_by_grid,
    ridge_doubts,
    scatter_from_data,
)
from gpucoag.fitting.coordinates import Unknowns
from gpucoag.fitting.data import Data, read_data
from gpucoag.fitting.experiment import Ranges, experiments_of
from gpucoag.fitting.objective import Objective
from gpucoag.fitting.outcome import Fit, FittedExperiment
from gpucoag.fitting.predictors import Sampler, Solver, model_at
from gpucoag.fitting.search import search
from gpucoag.fitting.uncertainty import Linearisation, Scatter, correlation_of
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.arguments import READING_KEYS
from gpucoag.posing.copies import changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.running.run import draw_seed
from gpucoag.running.settings import Compute
from gpucoag.solving.stepping import one_blas_thread

DEFAULT_REPLICAS = 400


def fit(
    problem: Problem,
    data: Any = None,
    *,
    wrt: str | Iterable[str] | None = None,
    each: str | Iterable[str] | None = None,
    method: Method | str = "solve",
    uncertainty: Any = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    time_zero: Any = None,
    keep_times: Ranges | None = None,
    drop_times: Ranges | None = None,
    keep_sizes: Ranges | None = None,
    drop_sizes: Ranges | None = None,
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
        data: A file with a series of scans, or with a column of times and columns named as observables; an xarray
            object; a mapping of "time" and observables' names to values; an `Experiment`; or a list of any of those.
            By default, the experiments that the problem's file lists.
        wrt: The parameters to fit; by default the problem's own `wrt`.
        each: Those of them that have their own value in each experiment. The others are shared.
        method: "solve" for the mean field. "tangent" or "double" fit the mean of a system of N particles.
        uncertainty: Of the data: "5%", a value, an array or a file like the data's, or a mapping by observable.
            By default each scan counts relative to its own length.
        bounds: A lower and an upper value by parameter; None leaves an end open. A positive value stays positive
            unless its lower bound is negative.
        time_zero: The time on the data's clock that is the problem's time 0.
        keep_times: Pairs of a first and a last time. Only the data within them are used.
        drop_times: Likewise, for data to leave out.
        keep_sizes: Likewise for sizes or diameters. A first scan that is the start still has all its channels.
        drop_sizes: Likewise, for channels to leave out.
        replicas: Of each run of the stochastic model; by default 400.
        seed: Of those runs, the same at every step.
        progress: Called after each evaluation, with their number and the least misfit so far.
        reading: The options for the data's files, as `Problem` has them from `scan` on.
    """
    began, model = time.perf_counter(), model_of(problem)
    for key in set(reading) - set(READING_KEYS):
        raise TypeError(f"fit() got an unexpected keyword argument {key!r}")
    model = model if wrt is None else changed_model(model, wrt=wrt)
    if not model.wrt:
        raise InputError("A fit needs parameters to fit. Name them with --wrt.")
    sampler = _sampler(method, replicas, seed, compute)
    shared = {"uncertainty": uncertainty, "time_zero": time_zero, "reading": reading}
    shared |= {"keep_times": keep_times, "drop_times": drop_times, "keep_sizes": keep_sizes, "drop_sizes": drop_sizes}
    measured = {str(own.name): read_data(model, own) for own in experiments_of(data, model, shared)}
    if len({own.uncertainties is None for own in measured.values()}) > 1:
        raise InputError("Give an uncertainty for every experiment, or for none.")
    in_file = [
        name for name in checks.listed(model.fit_keys.get("each", ())) if name in model.wrt or name not in model.params
    ]
    models = {name: own.model for name, own in measured.items()}
    unknowns = Unknowns.of(models, checks.listed(in_file if each is None else each), bounds or {})
    objective = Objective(list(measured.values()), unknowns, sampler or Solver(), progress)
    if objective.count <= len(unknowns.names):
        raise InputError(f"The data have {objective.count} values, too few to fit {len(unknowns.names)} parameter(s).")
    for own in models.values():
        own.require_start()
        (SCHEMES[sampler.method.name].review if sampler else warn_of_jumps)(own)
    with warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore", GpucoagWarning)  # every step would repeat those of the first guess
        found = _outcome(objective, list(measured), sampler, began)
    for experiment in found.experiments:
        review_problem(model_of(experiment.problem))
    for message in found.warnings:
        warn(message)
    return found


def _outcome(objective: Objective, titles: list[str], sampler: Sampler | None, began: float) -> Fit:
    from scipy.special import stdtrit

    found, sampling, names = search(objective), None, objective.unknowns.names
    if sampler:
        found, sampling = last_sampled_step(objective, sampler, found.end)
    at = found.end
    linear = Linearisation(at.jacobian)
    scatter = scatter_from_data(objective, at, linear)
    both = scatter + sampling if sampling else scatter

    def deviations(of: Scatter | None) -> Floats:
        return np.where(linear.is_determined, np.sqrt(np.diag(of.covariance)), np.inf) if of else 0 * at.point

    def by_name(values: Floats) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    half_widths = stdtrit(np.minimum(both.freedom, 1e6), 0.975) * deviations(both)
    moves, failed = moves_by_grid(objective, at, linear), list(failures(objective, found, linear))
    doubts = [*ridge_doubts(names, linear), *bound_doubts(objective.unknowns, at.point), *failed]
    doubts += [] if failed else grid_doubts(objective, at.point, moves, deviations(both))
    experiments = tuple(
        FittedExperiment(
            title,
            problem_of(model_at(data, objective.unknowns.params(at.point, index))),
            data.misfit(rows[0]),
            np.array(data.model.times)[data.outputs],
            data.sizes,
            tuple(data.names),
            data.values,
            rows[0],
        )
        for index, (title, data, rows) in enumerate(zip(titles, objective.data, at.rows, strict=True))
    )
    return Fit(
        params=by_name(at.point),
        standard_errors=by_name(deviations(scatter)),
        monte_carlo_errors=by_name(deviations(sampling)),
        grid_errors=by_name(moves),
        intervals=dict(zip(names, ends_of_intervals(objective.unknowns, at.point, half_widths), strict=True)),
        correlation=correlation_of(both.covariance),
        misfit=objective.combined(Data.misfit, [each[0] for each in at.rows]),
        first_misfit=objective.misfits[0],
        converged=not failed,
        warnings=tuple(doubts),
        evaluations=len(objective.misfits),
        seconds=time.perf_counter() - began,
        seed=sampler.seed if sampler else None,
        experiments=experiments,
        **{key: getattr(experiments[0], key) for key in ("problem", "times", "sizes", "observables", "data", "model")},
    )


def _sampler(method: Method | str, replicas: int | None, seed: int | None, compute: Compute | str) -> Sampler | None:
    if method == "solve":
        if replicas is not None or seed is not None:
            raise InputError("Replicas and a seed belong to a fit of the stochastic model: --method tangent or double.")
        return None
    name = method.name if isinstance(method, Method) else method
    if name not in (*DIFFERENCES, "tangent"):
        raise unknown_name("method for a fit:", name, ("solve", "tangent", *DIFFERENCES))
    return Sampler(
        method if isinstance(method, Method) else Method(method),
        checks.whole(
            "The number of replicas L", DEFAULT_REPLICAS if replicas is None else replicas, GROUPS, limits.MAX_REPLICAS
        ),
        draw_seed() if seed is None else checks.whole("The seed", seed, 0, limits.MAX_SEED),
        compute if isinstance(compute, Compute) else Compute(compute),
    )
