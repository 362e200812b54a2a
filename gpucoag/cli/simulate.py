"""The commands that make or read results: run, show, merge and plot."""

import shlex
from argparse import Namespace
from pathlib import Path

from gpucoag import checks
from gpucoag.cli import flags
from gpucoag.cli.measured import plot_measured, show_measured
from gpucoag.cli.terminal import note, print_json, progress_bar
from gpucoag.errors import GpucoagError, InputError, LimitError, unknown_name, warn
from gpucoag.model.method import Method
from gpucoag.model.target import Target
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.files import ResultFile
from gpucoag.output.json_object import estimate_fields, result_document
from gpucoag.output.netcdf import is_result_file
from gpucoag.output.tables import ending, print_result
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reference.comparison import Comparison, compare
from gpucoag.results.result import Result, SaveError, load, record_of, save_to
from gpucoag.running.extrapolation import Extrapolation, extrapolate
from gpucoag.running.run import Interrupted, run
from gpucoag.running.settings import Output


def _check_output(arguments: Namespace) -> None:
    flags.row_limit(arguments)
    if arguments.plot:
        require_figure_path(arguments.plot)
    elif arguments.plot_observable:
        raise InputError("--plot-observable needs the figure's file: --plot FILE.")


def _comparisons(arguments: Namespace, result: Result) -> dict[str, Comparison]:
    try:
        return compare(result) if arguments.compare else {}
    except GpucoagError as error:  # the estimates are worth printing without it
        warn(str(error))
        return {}


def _draw(arguments: Namespace, result: Result, path: str | Path, comparisons: dict[str, Comparison]) -> None:
    from gpucoag.viewing.plot import plot

    plot(result, path, comparisons, relative=arguments.relative, observable=arguments.plot_observable)


def _present(arguments: Namespace, result: Result, extrapolation: Extrapolation | None = None) -> None:
    record, comparisons = record_of(result), _comparisons(arguments, result)
    bias = record_of(extrapolation.bias) if extrapolation else None
    if arguments.json:
        document = result_document(record, comparisons, arguments.relative)
        if extrapolation and bias:
            document["extrapolation"] = {"fraction": extrapolation.fraction, "bias": estimate_fields(bias, {}, False)}
        print_json(document)
        if message := ending(record):
            note(message)
    else:
        print_result(record, comparisons, flags.row_limit(arguments), arguments.relative, bias)
    if arguments.plot:
        _draw(arguments, result, arguments.plot, comparisons)


def _output(arguments: Namespace) -> Output | None:
    path = arguments.out
    if isinstance(arguments.resume, str):
        if path and Path(path).resolve() != Path(arguments.resume).resolve():
            raise InputError("A resumed run goes on in its own file; --out names another. Copy the file first.")
        path = arguments.resume
    if path is None:
        if arguments.resume:
            raise InputError("--resume needs the file to go on from: --resume FILE, or --out FILE.")
        return None
    resume = bool(arguments.resume)
    return Output(path, overwrite=arguments.overwrite, resume=resume, checkpoint_seconds=arguments.checkpoint_seconds)


def _target(arguments: Namespace, saved: Target | None) -> Target | None:
    given = {
        "standard_error": arguments.target_se,
        "observable": arguments.target_observable,
        "seconds": arguments.max_seconds,
    }
    given = {key: value for key, value in given.items() if value is not None}
    return Target(**(vars(saved) if saved else {}) | given) if given else None


def run_command(arguments: Namespace) -> int:
    _check_output(arguments)
    output, saved = _output(arguments), None
    if output and output.resume:
        if Path(output.path).exists() or (arguments.kernel is None and arguments.problem is None):
            saved = load(output.path)
        else:
            note(f"{output.path} does not exist yet, so the run starts from the beginning.")
    problem = flags.make_problem(arguments, saved.problem if saved else None)
    model = model_of(problem)
    if arguments.plot_observable not in (None, *model.observables.named):
        raise unknown_name("observable", arguments.plot_observable, model.observables.named)
    if model.start.rounded and model.start.rounded.note and not saved and not arguments.extrapolate:
        note(model.start.rounded.note)
    same_wrt = saved is not None and saved.problem.wrt == problem.wrt
    method = flags.make_method(arguments, problem, saved.method if saved and same_wrt else None)
    if arguments.extrapolate:
        return _extrapolate(arguments, problem, method)
    try:
        with progress_bar("Simulating") as progress:
            result = run(
                problem,
                method,
                replicas=arguments.replicas,
                seed=arguments.seed,
                first_replica=arguments.first_replica,
                target=_target(arguments, record_of(saved).goal.target if saved else None),
                keep_replicas=arguments.keep_replicas,
                compute=flags.make_compute(arguments),
                out=output,
                progress=progress,
                finite=arguments.finite,
            )
    except Interrupted as stop:
        note(_how_to_go_on(stop.result, output))
        return 128 + stop.signal_number
    except (SaveError, LimitError) as error:
        if error.result:
            _present(arguments, error.result)
        raise
    _present(arguments, result)
    return 0


def _extrapolate(arguments: Namespace, problem: Problem, method: Method) -> int:
    for flag in ("resume", "keep_replicas", "target_se", "max_seconds", "finite"):
        if getattr(arguments, flag):
            raise InputError(
                "--extrapolate joins two runs into an estimate of the mean field, so it takes no "
                f"--{flag.replace('_', '-')}."
            )
    file = arguments.out and ResultFile(arguments.out, arguments.overwrite)
    if (file and file.can_resume) or checks.whole("The first replica", arguments.first_replica, 0, 2**62):
        raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only, and cannot be merged.")
    options = {"fraction": arguments.extrapolate, "replicas": arguments.replicas, "seed": arguments.seed}
    with progress_bar("Simulating") as progress:
        found = extrapolate(problem, method, **options, compute=flags.make_compute(arguments), progress=progress)
    _present(arguments, found.result, found)
    if file:
        save_to(file, record_of(found.result))
    return 0


def _how_to_go_on(result: Result | None, output: Output | None) -> str:
    if result is None:
        return "Interrupted before any replica was finished."
    opening = f"Interrupted after {result.replicas:,} replicas of seed {result.seed}."
    if output is None:
        return f"{opening} With --out FILE.nc they would have been saved."
    if not str(output.path).lower().endswith(".nc"):
        return f"{opening} Their estimates are in {output.path}. Only a .nc file can be resumed."
    return f"{opening} They are saved. To go on:\n  gpucoag run --out {shlex.quote(str(output.path))} --resume"


def _present_files(arguments: Namespace, paths: list[str]) -> None:
    _check_output(arguments)
    file = arguments.out and ResultFile(arguments.out, arguments.overwrite)
    result = load(paths[0]) if len(paths) == 1 else merge(map(load, paths))
    if file:
        save_to(file, record_of(result))
    _present(arguments, result)


def show_command(arguments: Namespace) -> None:
    if is_result_file(arguments.file):
        _present_files(arguments, [arguments.file])
    else:
        _check_output(arguments)
        show_measured(arguments)


def merge_command(arguments: Namespace) -> None:
    _present_files(arguments, arguments.files)


def plot_command(arguments: Namespace) -> None:
    result = load(arguments.file) if is_result_file(arguments.file) else None
    path = require_figure_path(arguments.out or Path(arguments.file).with_suffix(".png"))
    if result:
        _draw(arguments, result, path, _comparisons(arguments, result))
    else:
        plot_measured(arguments, path)
    note(f"Wrote {path}.")
