"""The fit command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gpucoag.cli import flags
from gpucoag.cli.terminal import note, print_blocks, print_json, status_line
from gpucoag.errors import InputError, unknown_name
from gpucoag.fitting.experiment import Experiment
from gpucoag.fitting.fit import fit
from gpucoag.fitting.outcome import Fit, FittedExperiment, problem_paths
from gpucoag.fitting.summary import fit_summary
from gpucoag.output import atomic
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.json_object import problem_keys
from gpucoag.posing.arguments import READING_KEYS
from gpucoag.posing.problem import Problem, model_of


def fit_command(arguments: Namespace) -> None:
    if arguments.times:
        raise InputError("A fit takes its times from the data, so it has no --times.")
    if arguments.plot:
        require_figure_path(arguments.plot)
    if arguments.out:
        if Path(arguments.out).suffix.lower() != ".toml":
            raise InputError(f"The problem file {arguments.out} must end in .toml.")
        atomic.require_writable(Path(arguments.out), arguments.overwrite)
    reading = {key: getattr(arguments, key) for key in READING_KEYS}
    fixed = [text.partition("=")[0].strip() for text in arguments.fix or ()]
    values = [*(arguments.param or ()), *(text for text in arguments.fix or () if "=" in text)]
    problem = flags.make_problem(
        Namespace(**vars(arguments) | dict.fromkeys(READING_KEYS) | {"times": ["1"], "param": values})
    )
    for name in fixed:
        if name not in problem.params:
            raise unknown_name("parameter", name, problem.params)
    wrt = [name for name in problem.wrt if name not in fixed]
    windows: dict[str, Any] = {
        key: [text.split(",") for text in getattr(arguments, key) or ()] or None
        for key in ("keep_times", "drop_times", "keep_sizes", "drop_sizes")
    }
    with status_line() as show:
        found = fit(
            problem,
            _experiments(arguments, problem),
            wrt=wrt,
            each=_fitted_for_each(arguments.each, wrt),
            time_zero=arguments.time_zero,
            **windows,
            method=arguments.method,
            uncertainty=_uncertainty(arguments.uncertainty or []),
            bounds={
                name: text.replace(":", ",").split(",")
                for name, text in flags.assignments("--bound", arguments.bound).items()
            },
            replicas=arguments.replicas,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=lambda count, misfit: show(f"Evaluation {count}: least misfit {misfit:.2%}"),
            **reading,
        )
    if arguments.json:
        print_json(_document(found))
    else:
        print_blocks(fit_summary(found))
    if arguments.out:
        found.save(arguments.out, overwrite=arguments.overwrite)
        paths = problem_paths(Path(arguments.out), [each.name for each in found.experiments])
        note(f"Wrote {', '.join(map(str, paths))}.")
    if arguments.plot:
        from gpucoag.viewing.plot import plot

        plot(found, arguments.plot)


def _uncertainty(texts: list[str]) -> Any:
    if len(set(texts)) == 1 and "=" not in texts[0]:
        return texts[0]
    return flags.assignments("--uncertainty", texts) or None


def _experiments(arguments: Namespace, problem: Problem) -> list[Experiment] | None:
    """One for each --data, with its own values from --each."""
    files, own = (
        arguments.data or [],
        flags.assignments("--each", [text for text in arguments.each or () if "=" in text]),
    )
    for name, text in own.items():
        if len(flags.items(text)) != len(files):
            raise InputError(f"--each {name} needs one value for each --data, and there are {len(files)} of those.")
    found = []
    for index, file in enumerate(files):
        params = {name: flags.items(text)[index] for name, text in own.items()}
        concentration = None if "concentration" in problem.params else params.pop("concentration", None)
        found.append(Experiment(file, params=params or None, concentration=concentration))
    return found or None


def _fitted_for_each(texts: list[str] | None, wrt: list[str]) -> list[str] | None:
    """A name with values is fixed at them, unless it is fitted too."""
    names = [(text.partition("=")[0].strip(), "=" in text) for text in texts or ()]
    return [name for name, has_values in names if name in wrt or not has_values] or None


def _document(found: Fit) -> dict[str, Any]:
    experiments = [{"name": each.name, **_of_experiment(each), "misfit": each.misfit} for each in found.experiments]
    first = _of_experiment(found.experiments[0])
    errors = ("standard_errors", "monte_carlo_errors", "grid_errors", "intervals", "correlation")
    course = ("misfit", "first_misfit", "converged", "warnings", "evaluations", "seconds", "seed")
    return {
        **first,
        "params": first["params"] | found.params,
        "wrt": list(found.params),
        **{key: getattr(found, key) for key in (*errors, *course)},
        "experiments": experiments,
    }


def _of_experiment(own: FittedExperiment) -> dict[str, Any]:
    axis = (
        {"observables": own.observables}
        if own.sizes is None
        else {"diameters" if own.problem.shape else "sizes": own.sizes}
    )
    return {**problem_keys(model_of(own.problem)), "times": own.times, **axis, "data": own.data, "model": own.model}
