"""The run command."""

import contextlib
import shlex
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from gpucoag import checks
from gpucoag.accuracy.tuning import DEFAULT_SECONDS, run_to_accuracy
from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, present, with_errors
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.sweep import sweep_command
from gpucoag.cli.terminal import note
from gpucoag.errors import DeviceError, InputError, Interrupted, LimitError, SaveError
from gpucoag.model.method import Method
from gpucoag.model.target import Target
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.result import Result, answer_of, record_of
from gpucoag.results.stored import read_record
from gpucoag.running.extrapolation import extrapolate
from gpucoag.running.run import MAX_FIRST_REPLICA, run
from gpucoag.running.settings import Output, OutputSavedAgain

_SIGNAL_STATUS = 128  # a shell reports a signal as this plus its number


def run_command(arguments: Namespace) -> int:
    output = None if arguments.sweep else _output(arguments)
    try:
        if arguments.sweep:
            _sweep(arguments)
        else:
            _run_once(arguments, output)
    except Interrupted as stop:
        note("Interrupted." if arguments.sweep else _how_to_go_on(stop.result, output))
        return _SIGNAL_STATUS + stop.signal_number
    return 0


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
    output_type = Output if arguments.no_errors else OutputSavedAgain
    return output_type(
        path,
        overwrite=arguments.overwrite,
        resume=bool(arguments.resume),
        checkpoint_seconds=arguments.checkpoint_seconds,
    )


def _target(arguments: Namespace, saved: Target | None) -> Target | None:
    """The flags' target. In a resumed run they change only the parts of the saved target that they name."""
    values = {
        "standard_error": arguments.target_se,
        "observable": arguments.target_observable,
        "seconds": arguments.max_seconds,
    }
    changes = {key: value for key, value in values.items() if value is not None}
    if not changes:
        return None
    if saved:
        return replace(saved, **changes)
    return Target(**changes)


def _has_first_replica(arguments: Namespace) -> bool:
    return checks.whole("The first replica", arguments.first_replica, 0, MAX_FIRST_REPLICA) > 0


def _sweep(arguments: Namespace) -> None:
    def run_at_value(problem: Problem) -> Result:
        began = time.perf_counter()
        method = flags.make_method(arguments, problem, None)
        if arguments.accuracy:
            result = _to_accuracy(arguments, problem, method)
        else:
            result = with_errors(arguments, _run(arguments, problem, method), began)
        arguments.seed = result.seed  # one seed for all, so that the noise hides less of the trend
        return result

    sweep_command(arguments, run_at_value)


def _saved_run(arguments: Namespace, output: Output | None) -> Result | None:
    """The run to resume. A missing file is no fault if the command line poses the problem, as a queue's script does."""
    if output is None or not output.resume:
        return None
    poses_problem = arguments.kernel is not None or arguments.problem is not None
    if poses_problem and not Path(output.path).exists():
        note(f"{output.path} does not exist yet, so the run starts from the beginning.")
        return None
    return Result(read_record(output.path))


def _run_once(arguments: Namespace, output: Output | None) -> None:
    began = time.perf_counter()
    saved = _saved_run(arguments, output)
    problem = flags.make_problem(arguments, saved.problem if saved else None)
    model = model_of(problem)
    check_output_flags(arguments, model)
    rounded = model.start.rounded
    if rounded and rounded.note and not saved and not arguments.extrapolate:
        note(rounded.note)
    saved_method = saved.method if saved and saved.problem.wrt == problem.wrt else None
    method = flags.make_method(arguments, problem, saved_method)

    if arguments.accuracy:
        file = None if arguments.resume else flags.answer_file(arguments)
        result = _to_accuracy(arguments, problem, method)
        present(arguments, result)
        if file:
            file.save(answer_of(result))
        return
    if arguments.extrapolate:
        _extrapolate(arguments, problem, method, began)
        return
    saved_target = record_of(saved).goal.target if saved else None
    try:
        result = _run(arguments, problem, method, output, saved_target)
    except (SaveError, LimitError, DeviceError) as error:
        if error.result:
            present(arguments, error.result)
        raise
    try:
        result = with_errors(arguments, result, began)
        present(arguments, result)
    finally:
        if isinstance(output, OutputSavedAgain):
            result.save(output.path, overwrite=True)


def _run(
    arguments: Namespace,
    problem: Problem,
    method: Method,
    output: Output | None = None,
    saved_target: Target | None = None,
) -> Result:
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(progress_bar("Simulating"))
        if not arguments.no_errors:  # the measured errors give a better warning
            stack.enter_context(unwarned_of_finite_size())
        return run(
            problem,
            method,
            replicas=arguments.replicas,
            seed=arguments.seed,
            first_replica=arguments.first_replica,
            target=_target(arguments, saved_target),
            keep_replicas=arguments.keep_replicas,
            compute=flags.make_compute(arguments),
            out=output,
            progress=progress,
            finite=arguments.finite,
        )


def _to_accuracy(arguments: Namespace, problem: Problem, method: Method) -> Result:
    conflict = flags.first_given(
        arguments, ("resume", "extrapolate", "keep_replicas", "target_se", "target_observable", "no_errors")
    )
    if not conflict and _has_first_replica(arguments):
        conflict = "--first-replica"
    if conflict:
        raise InputError(f"--accuracy takes no {conflict}. It prints the flags that it chose, which do.")
    is_method_chosen = arguments.method or method != Method(method.name)
    with progress_bar("Simulating") as progress:
        return run_to_accuracy(
            problem,
            arguments.accuracy,
            method if is_method_chosen else None,
            replicas=arguments.replicas,
            seed=arguments.seed,
            seconds=arguments.max_seconds or DEFAULT_SECONDS,
            compute=flags.make_compute(arguments),
            progress=progress,
            finite=arguments.finite,
        )


def _extrapolate(arguments: Namespace, problem: Problem, method: Method, began: float) -> None:
    conflict = flags.first_given(arguments, ("resume", "keep_replicas", "target_se", "max_seconds", "finite"))
    if conflict:
        raise InputError(f"--extrapolate joins two runs into an estimate of the mean field, so it takes no {conflict}.")
    file = flags.answer_file(arguments)
    if (file and file.can_be_loaded) or _has_first_replica(arguments):
        raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only, and cannot be merged.")
    with progress_bar("Simulating") as progress:
        extrapolation = extrapolate(
            problem,
            method,
            fraction=arguments.extrapolate,
            replicas=arguments.replicas,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=progress,
        )
    result = with_errors(arguments, extrapolation.result, began)
    present(arguments, result, extrapolation)
    if file:
        file.save(answer_of(result))


def _how_to_go_on(result: Result | None, output: Output | None) -> str:
    if result is None:
        return "Interrupted before any replica was finished."
    opening = f"Interrupted after {result.replicas:,} replicas of seed {result.seed}."
    if output is None:
        return f"{opening} With --out FILE.nc they would have been saved."
    if not str(output.path).lower().endswith(".nc"):
        return f"{opening} Their estimates are in {output.path}. Only a .nc file can be resumed."
    return f"{opening} They are saved. To go on:\n  gpucoag run --out {shlex.quote(str(output.path))} --resume"
