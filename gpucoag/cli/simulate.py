"""The commands that make or read results: run, show, merge and plot."""

import shlex
from argparse import Namespace
from pathlib import Path

from gpucoag.cli import flags
from gpucoag.cli.result_json import result_document
from gpucoag.cli.result_tables import ending, print_result
from gpucoag.cli.terminal import note, print_json, progress_bar
from gpucoag.errors import GpucoagError, InputError, warn
from gpucoag.model.target import Target
from gpucoag.plotting.distribution import plot
from gpucoag.plotting.style import require_figure_path
from gpucoag.reference.comparison import Comparison, compare
from gpucoag.results.result import Result, merge
from gpucoag.running.run import Interrupted, run
from gpucoag.running.settings import Output
from gpucoag.storage.files import ResultFile, SaveError
from gpucoag.storage.netcdf import load


def _check_output(arguments: Namespace) -> None:
    flags.row_limit(arguments)
    if arguments.plot:
        require_figure_path(arguments.plot)


def _comparisons(arguments: Namespace, result: Result) -> dict[str, Comparison]:
    try:
        return compare(result) if arguments.compare else {}
    except GpucoagError as error:  # the estimates are worth printing without it
        warn(str(error))
        return {}


def _present(arguments: Namespace, result: Result) -> None:
    comparisons = _comparisons(arguments, result)
    if arguments.json:
        print_json(result_document(result, comparisons))
        if message := ending(result):
            note(message)
    else:
        print_result(result, comparisons, flags.row_limit(arguments))
    if arguments.plot:
        plot(result, arguments.plot, comparisons)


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
        if Path(output.path).exists() or arguments.kernel is None:
            saved = load(output.path)
        else:
            note(f"{output.path} does not exist yet, so the run starts from the beginning.")
    problem = flags.make_problem(arguments, saved.problem if saved else None)
    if problem._start.rounding and not saved:
        note(problem._start.rounding)
    same_wrt = saved is not None and saved.problem.wrt == problem.wrt
    try:
        with progress_bar("Simulating") as progress:
            result = run(
                problem,
                flags.make_method(arguments, problem, saved.method if saved and same_wrt else None),
                replicas=arguments.replicas,
                seed=arguments.seed,
                first_replica=arguments.first_replica,
                target=_target(arguments, saved._goal.target if saved else None),
                keep_replicas=arguments.keep_replicas,
                compute=flags.make_compute(arguments),
                out=output,
                progress=progress,
            )
    except Interrupted as stop:
        note(_how_to_go_on(stop.result, output))
        return 128 + stop.signal_number
    except SaveError as error:
        _present(arguments, error.result)
        raise
    _present(arguments, result)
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
        file.write(result)
    _present(arguments, result)


def show_command(arguments: Namespace) -> None:
    _present_files(arguments, [arguments.file])


def merge_command(arguments: Namespace) -> None:
    _present_files(arguments, arguments.files)


def plot_command(arguments: Namespace) -> None:
    result = load(arguments.file)
    path = require_figure_path(arguments.out or Path(arguments.file).with_suffix(".png"))
    plot(result, path, _comparisons(arguments, result))
    note(f"Wrote {path}.")
