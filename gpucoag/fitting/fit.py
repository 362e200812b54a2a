"""The entry point that fits."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from gpucoag import checks, limits
from gpucoag.errors import InputError, collected_warnings, unknown_name, warn
from gpucoag.fitting.conclusion import conclude
from gpucoag.fitting.curve_unknowns import with_smoothness
from gpucoag.fitting.data import Data, ObservableData
from gpucoag.fitting.data_reader import read_data, refuse_idle_options
from gpucoag.fitting.error_estimates import REPLICA_GROUPS
from gpucoag.fitting.experiment import Experiment, input_files, named_experiments
from gpucoag.fitting.objective import Objective
from gpucoag.fitting.outcome import Fit
from gpucoag.fitting.predictors import Sampler, Solver
from gpucoag.fitting.review import review_fitted
from gpucoag.fitting.search import search
from gpucoag.fitting.unfinished import unfinished_fit
from gpucoag.fitting.unknowns import Unknowns
from gpucoag.fitting.windows import Ranges
from gpucoag.formula.entries import without_index
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.model import Model
from gpucoag.model.smoothness import warn_of_jumps
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.copies import changed_model
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reading.options import READING_KEYS
from gpucoag.running.run import draw_seed
from gpucoag.running.settings import Compute
from gpucoag.running.signals import interrupted_with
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
    sampled_volume: Any = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    smoothness: float | str | Mapping[str, float | str] | None = None,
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
        uncertainty: The data's standard deviation: "5%", a value, an array or a file like the data's, or a mapping
            by observable. By default each scan counts relative to its own length. "poisson" takes the data for
            counts, and maximises their likelihood.
        sampled_volume: For "poisson", the volume of gas whose particles made one value's count: one volume, one for
            each channel, an array like the data, or a mapping by observable.
        bounds: A lower and an upper value by parameter; None leaves an end open. A positive value stays positive
            unless its lower bound is negative. Here and in `each`, an array's name stands for all its entries.
        smoothness: That of all fitted curves, or a mapping by curve. It replaces a curve's own key. 0 is no smoothing,
            and "auto" chooses it from the data, as for a curve that has none.
        time_zero: The time on the data's clock that is the problem's time 0.
        keep_times: Pairs of a first and a last time. Only the data within them are used.
        drop_times: Likewise, for data to leave out.
        keep_sizes: Likewise for sizes or diameters. A first scan that is the start still has all its channels.
        drop_sizes: Likewise, for channels to leave out.
        replicas: The number in each run of the stochastic model; by default 400.
        seed: The seed of those runs, which is the same at every step.
        progress: Called after each evaluation, with their number and the least misfit so far.
        reading: The options for the data's files, as `Problem` has them from `scan` on.

    Raises:
        Interrupted: On Ctrl-C. Its `result` has the best `params` so far, their `misfit`, a `problem` that `fit`
            goes on from, and `save`. It is None if no evaluation was finished.
    """
    began = time.perf_counter()
    model = model_of(problem)
    for key in reading:
        if key not in READING_KEYS:
            raise TypeError(f"fit() got an unexpected keyword argument {key!r}")
    if wrt is not None:
        model = changed_model(model, wrt=wrt)
    if not model.wrt:
        raise InputError("A fit needs parameters to fit. Name them with --wrt.")
    if smoothness is not None:
        model = with_smoothness(model, smoothness)
    predictor = _predictor(method, replicas, seed, compute)
    defaults = Experiment(
        data=None,
        uncertainty=uncertainty,
        sampled_volume=sampled_volume,
        time_zero=time_zero,
        keep_times=keep_times,
        drop_times=drop_times,
        keep_sizes=keep_sizes,
        drop_sizes=drop_sizes,
        reading=reading,
    )
    experiments = named_experiments(data, model, defaults)
    datasets = _read_experiments(model, experiments)
    models = {name: dataset.model for name, dataset in datasets.items()}
    unshared = _unshared_parameters(model, each)
    unknowns = Unknowns.of(models, unshared, bounds or {})
    objective = Objective(list(datasets.values()), unknowns, predictor, progress)
    _review(objective)

    try:
        with _without_warnings(), one_blas_thread():
            outcome = conclude(objective, search(objective), list(datasets), began)
        for experiment in outcome.experiments:
            review_fitted(model_of(experiment.problem))
    except KeyboardInterrupt as stop:
        with _without_warnings():
            unfinished = unfinished_fit(objective, model, experiments, unshared)
        remark = "The fit is unfinished." if unfinished else "Interrupted before any evaluation was finished."
        raise interrupted_with(unfinished, stop, remark) from None
    for message in outcome.warnings:
        warn(message)
    return replace(outcome, _input_files=tuple(input_files(experiments.values())))


def _without_warnings() -> AbstractContextManager[Any]:
    """Every step would repeat the warnings of the first guess."""
    return collected_warnings()


def _predictor(
    method: Method | str, replicas: int | None, seed: int | None, compute: Compute | str
) -> Solver | Sampler:
    if method == "solve":
        if replicas is not None or seed is not None:
            raise InputError("Replicas and a seed belong to a fit of the stochastic model: --method tangent or double.")
        return Solver()
    name = method.name if isinstance(method, Method) else method
    if name not in (*DIFFERENCES, "tangent"):
        raise unknown_name("method for a fit:", name, ("solve", "tangent", *DIFFERENCES))
    if replicas is None:
        replicas = DEFAULT_REPLICAS
    return Sampler(
        method=method if isinstance(method, Method) else Method(method),
        replicas=checks.whole("The number of replicas L", replicas, REPLICA_GROUPS, limits.MAX_REPLICAS),
        seed=draw_seed() if seed is None else checks.whole("The seed", seed, 0, limits.MAX_SEED),
        compute=compute if isinstance(compute, Compute) else Compute(compute),
    )


def _read_experiments(model: Model, experiments: Mapping[str, Experiment]) -> dict[str, Data]:
    datasets = {name: read_data(model, experiment) for name, experiment in experiments.items()}
    has_uncertainties = [data.uncertainties is not None for data in datasets.values()]
    if any(has_uncertainties) and not all(has_uncertainties):
        raise InputError("Give an uncertainty for every experiment, or for none.")
    has_volume = any(experiment.sampled_volume is not None for experiment in experiments.values())
    if has_volume and all(data.counts is None for data in datasets.values()):
        raise InputError("A sampled volume serves only Poisson errors. Give --uncertainty poisson, or leave it out.")
    _warn_of_unused_uncertainties(experiments.values(), datasets.values())
    refuse_idle_options(experiments.values(), datasets.values())
    return datasets


def _warn_of_unused_uncertainties(experiments: Iterable[Experiment], datasets: Iterable[Data]) -> None:
    """One mapping may serve all experiments, so a name need only be in the data of one."""
    measured: dict[str, None] = {}
    for data in datasets:
        if isinstance(data, ObservableData):
            measured |= dict.fromkeys(data.names)
    stated: dict[str, Any] = {}
    for experiment in experiments:
        if isinstance(experiment.uncertainty, Mapping):
            stated |= experiment.uncertainty
    for name in stated:
        if name not in measured:
            warn(f"The uncertainty of {name} is not used, since the data have values only of {', '.join(measured)}.")


def _unshared_parameters(model: Model, names: str | Iterable[str] | None) -> list[str]:
    """Return the parameters to fit for each experiment: those named, or else those that the problem's file names.

    An array's name stands for those of its entries that are fitted.
    """
    if names is None:
        # The user may have fixed one of the file's. A name that is no parameter at all stays, to be refused.
        fitted = {*model.wrt, *map(without_index, model.wrt)}
        fixed = list({*model.params, *map(without_index, model.params)} - fitted)
        names = [name for name in checks.listed(model.fit_keys.get("each", ())) if name not in fixed]
    unshared = []
    for name in checks.listed(names):
        unshared += [parameter for parameter in model.wrt if without_index(parameter) == name] or [name]
    return unshared


def _review(objective: Objective) -> None:
    """Refuse what cannot be fitted, and give the first guess's warnings."""
    unknown_count = objective.unknowns.unpenalised_count
    if objective.value_count <= unknown_count:
        raise InputError(f"The data have {objective.value_count} values, too few to fit {unknown_count} parameter(s).")
    if objective.has_counts and isinstance(objective.predictor, Sampler):
        raise InputError(
            "Poisson errors need the solver, since a run's noise in nearly empty channels would bias the likelihood. "
            "Leave out the method, or give another --uncertainty."
        )
    for data in objective.datasets:
        data.model.require_start()
        if isinstance(objective.predictor, Sampler):
            SCHEMES[objective.predictor.method.name].review(data.model)
        else:
            warn_of_jumps(data.model)
