"""The fit command."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import Any

from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.progress import status_line
from gpucoag.cli.terminal import note, print_blocks
from gpucoag.cli.unfinished_fit import keep_unfinished
from gpucoag.errors import InputError, Interrupted, shorten, unknown_name
from gpucoag.fitting.experiment import Experiment, input_files, is_file, named_experiments
from gpucoag.fitting.fit import fit
from gpucoag.fitting.outcome import Fit, FittedExperiment
from gpucoag.fitting.saving import is_same_file, problem_paths, require_own_files
from gpucoag.fitting.summary import fit_summary
from gpucoag.formula.entries import without_index
from gpucoag.output import atomic
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.json_object import problem_keys
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reading.options import READING_KEYS


def fit_command(arguments: Namespace) -> None:
    _check_flags(arguments)
    problem = _problem(arguments)
    paths = _checked_problem_paths(arguments, problem)
    try:
        outcome = _fit(arguments, problem)
    except Interrupted as stop:
        if stop.result is not None:
            stop.args = (keep_unfinished(arguments, stop.result),)
        raise
    try:
        if arguments.json:
            print_json(_document(outcome))
        else:
            print_blocks(fit_summary(outcome))
    finally:  # printing may wait for a pager, and be interrupted
        if paths:
            outcome.save(arguments.out, overwrite=arguments.overwrite)
            note(f"Wrote {', '.join(map(str, paths))}.")
    if arguments.plot:
        from gpucoag.viewing.plot import plot

        plot(outcome, arguments.plot)


def _check_flags(arguments: Namespace) -> None:
    if arguments.times:
        raise InputError("A fit takes its times from the data, so it has no --times.")
    if arguments.plot:
        require_figure_path(arguments.plot)
    if arguments.out and Path(arguments.out).suffix.lower() != ".toml":
        raise InputError(f"The problem file {arguments.out} must end in .toml.")


def _checked_problem_paths(arguments: Namespace, problem: Problem) -> list[Path]:
    """Return the files of --out, one for each experiment. They and the figure are checked before any work is done."""
    experiments = named_experiments(_experiments(arguments, problem), model_of(problem), Experiment(None))
    paths = problem_paths(Path(arguments.out), list(experiments)) if arguments.out else []
    figures = [Path(arguments.plot)] if arguments.plot else []
    require_own_files([*paths, *figures], [*_files_in_flags(arguments), *input_files(experiments.values())])
    for path in paths:
        atomic.require_writable(path, arguments.overwrite)
    return paths


def _files_in_flags(arguments: Namespace) -> list[Path]:
    tables = flags.assignments("--table", arguments.table).values()
    values = [*(arguments.initial or ()), *(arguments.uncertainty or ()), *tables]
    if not _updates_problem_file(arguments):
        values.append(arguments.problem)
    return [Path(value) for value in values if is_file(value)]


def _updates_problem_file(arguments: Namespace) -> bool:
    """Whether --out names the problem file itself, which --overwrite then allows."""
    if not arguments.out or not is_file(arguments.problem):
        return False
    return is_same_file(Path(arguments.out), Path(arguments.problem))


def _name_in(text: str) -> str:
    """The name in a text of the form NAME[=VALUE]."""
    return text.partition("=")[0].strip()


def _with_values(texts: list[str] | None) -> list[str]:
    return [text for text in texts or () if "=" in text]


def _problem(arguments: Namespace) -> Problem:
    for_problem = Namespace(**vars(arguments))
    for key in READING_KEYS:  # in a fit these flags are about the data, and not about the start
        setattr(for_problem, key, None)
    for_problem.times = ["1"]  # a problem needs one, and the fit puts the data's times in its place
    for_problem.param = [*(arguments.param or ()), *_with_values(arguments.fix)]
    return flags.make_problem(for_problem)


def _fitted_parameters(arguments: Namespace, problem: Problem) -> list[str]:
    """An array's name fixes all its entries."""
    fixed = [_name_in(text) for text in arguments.fix or ()]
    known = {*problem.params, *map(without_index, problem.params)}
    for name in fixed:
        if name not in known:
            raise unknown_name("parameter", name, problem.params)
    return [name for name in problem.wrt if name not in fixed and without_index(name) not in fixed]


def _fit(arguments: Namespace, problem: Problem) -> Fit:
    wrt = _fitted_parameters(arguments, problem)
    reading = {key: getattr(arguments, key) for key in READING_KEYS}
    with status_line() as show_status:

        def show_progress(evaluations: int, misfit: float) -> None:
            show_status(f"Evaluation {evaluations}: least misfit {misfit:.2%}")

        return fit(
            problem,
            _experiments(arguments, problem),
            wrt=wrt,
            each=_fitted_for_each(arguments.each, wrt),
            time_zero=arguments.time_zero,
            keep_times=_windows(arguments.keep_times),
            drop_times=_windows(arguments.drop_times),
            keep_sizes=_windows(arguments.keep_sizes),
            drop_sizes=_windows(arguments.drop_sizes),
            method=arguments.method,
            uncertainty=_one_or_by_name("--uncertainty", arguments.uncertainty or []),
            sampled_volume=_one_or_by_name("--sampled-volume", arguments.sampled_volume or []),
            smoothness=_one_or_by_name("--smoothness", arguments.smoothness or []),
            bounds=_bounds(arguments.bound),
            replicas=arguments.replicas,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=show_progress,
            **reading,
        )


def _windows(texts: list[str] | None) -> list[Any] | None:
    """The fit checks that each window has two ends."""
    if not texts:
        return None
    return [text.split(",") for text in texts]


def _bounds(texts: list[str] | None) -> dict[str, Any]:
    """A colon may stand for the comma between two bounds."""
    return {name: text.replace(":", ",").split(",") for name, text in flags.assignments("--bound", texts).items()}


def _one_or_by_name(flag: str, texts: list[str]) -> Any:
    """One value for all, or values by the name of an observable or a curve."""
    if len(set(texts)) == 1 and "=" not in texts[0]:
        return texts[0]
    by_name: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))  # a name may be a formula, such as x>=10
        if not name:
            raise InputError(f"{flag} takes NAME=VALUE, not {shorten(text)}.")
        if by_name.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} two values.")
    return by_name or None


def _experiments(arguments: Namespace, problem: Problem) -> list[Experiment] | None:
    """One experiment for each --data, with its own values from --each."""
    files = arguments.data or []
    values_by_name = {}
    for name, text in flags.assignments("--each", _with_values(arguments.each)).items():
        values_by_name[name] = flags.items(text)
        if len(values_by_name[name]) != len(files):
            raise InputError(f"--each {name} needs one value for each --data, and there are {len(files)} of those.")
    experiments = []
    for index, file in enumerate(files):
        params = {name: values[index] for name, values in values_by_name.items()}
        concentration = None
        if "concentration" not in problem.params:
            concentration = params.pop("concentration", None)
        experiments.append(Experiment(file, params=params or None, concentration=concentration))
    return experiments or None


def _fitted_for_each(texts: list[str] | None, wrt: list[str]) -> list[str] | None:
    """The names of --each that are fitted. A name with values is fixed at them, unless it is in `wrt` too."""
    names = []
    for text in texts or ():
        name = _name_in(text)
        if name in (*wrt, *map(without_index, wrt)) or "=" not in text:
            names.append(name)
    return names or None


def _document(outcome: Fit) -> dict[str, Any]:
    """The first experiment's keys stand at the top level too, since most fits have only one."""
    experiments = [
        {"name": experiment.name, **_experiment_keys(experiment), "misfit": experiment.misfit}
        for experiment in outcome.experiments
    ]
    first = _experiment_keys(outcome.experiments[0])
    return {
        **first,
        "params": first["params"] | outcome.params,
        "wrt": list(outcome.params),
        "standard_errors": outcome.standard_errors,
        "monte_carlo_errors": outcome.monte_carlo_errors,
        "grid_errors": outcome.grid_errors,
        "step_errors": outcome.step_errors,
        "time_errors": outcome.time_errors,
        "intervals": outcome.intervals,
        "correlation": outcome.correlation,
        "curves": {name: dataclasses.asdict(curve) for name, curve in outcome.curves.items()},
        "misfit": outcome.misfit,
        "first_misfit": outcome.first_misfit,
        "deviance": outcome.deviance,
        "dispersion": outcome.dispersion,
        "converged": outcome.converged,
        "warnings": outcome.warnings,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
        "seed": outcome.seed,
        "experiments": experiments,
    }


def _experiment_keys(experiment: FittedExperiment) -> dict[str, Any]:
    keys = problem_keys(model_of(experiment.problem))
    keys["times"] = experiment.times
    if experiment.sizes is None:
        keys["observables"] = experiment.observables
    elif experiment.problem.shape:
        keys["diameters"] = experiment.sizes
    else:
        keys["sizes"] = experiment.sizes
    keys["data"] = experiment.data
    keys["model"] = experiment.model
    return keys
