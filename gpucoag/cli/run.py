"""The run command."""

import contextlib
import shlex
import time
from argparse import Namespace
from pathlib import Path

from gpucoag import checks
from gpucoag.accuracy.tuning import DEFAULT_SECONDS, run_to_accuracy
from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, measured, present
from gpucoag.cli.sweep import sweep_command
from gpucoag.cli.terminal import note, progress_bar
from gpucoag.errors import DeviceError, InputError, LimitError, SaveError
from gpucoag.model.method import Method
from gpucoag.model.target import Target
from gpucoag.output.files import AnswerFile
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.result import Result, answer_of, record_of
from gpucoag.results.stored import read_record
from gpucoag.running.extrapolation import extrapolate
from gpucoag.running.run import run
from gpucoag.running.settings import Output, OutputSavedAgain
from gpucoag.running.supervisor import Interrupted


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
    resume, kind = bool(arguments.resume), Output if arguments.no_errors else OutputSavedAgain
    return kind(path, overwrite=arguments.overwrite, resume=resume, checkpoint_seconds=arguments.checkpoint_seconds)


def _target(arguments: Namespace, saved: Target | None) -> Target | None:
    given = {
        "standard_error": arguments.target_se,
        "observable": arguments.target_observable,
        "seconds": arguments.max_seconds,
    }
    given = {key: value for key, value in given.items() if value is not None}
    return Target(**(vars(saved) if saved else {}) | given) if given else None


def run_command(arguments: Namespace) -> int:
    output = None if arguments.sweep else _output(arguments)
    try:
        if arguments.sweep:
            _sweep(arguments)
        else:
            _run_once(arguments, output)
    except Interrupted as stop:
        note("Interrupted." if arguments.sweep else _how_to_go_on(stop.result, output))
        return 128 + stop.signal_number
    return 0


def _sweep(arguments: Namespace) -> None:
    def at(problem: Problem) -> Result:
        began, method = time.perf_counter(), flags.make_method(arguments, problem, None)
        if arguments.accuracy:
            result = _to_accuracy(arguments, problem, method)
        else:
            result = measured(arguments, _run(arguments, problem, method), began)
        arguments.seed = result.seed  # one seed for all, so that the noise hides less of the trend
        return result

    sweep_command(arguments, at)


def _run_once(arguments: Namespace, output: Output | None) -> None:
    began, saved = time.perf_counter(), None
    if output and output.resume:
        if Path(output.path).exists() or (arguments.kernel is None and arguments.problem is None):
            saved = Result(read_record(output.path))
        else:
            note(f"{output.path} does not exist yet, so the run starts from the beginning.")
    problem = flags.make_problem(arguments, saved.problem if saved else None)
    model = model_of(problem)
    check_output_flags(arguments, model)
    if model.start.rounded and model.start.rounded.note and not saved and not arguments.extrapolate:
        note(model.start.rounded.note)
    same_wrt = saved is not None and saved.problem.wrt == problem.wrt
    method = flags.make_method(arguments, problem, saved.method if saved and same_wrt else None)
    if arguments.accuracy:
        file = arguments.out and not arguments.resume and AnswerFile(arguments.out, arguments.overwrite)
        present(arguments, result := _to_accuracy(arguments, problem, method))
        if file:
            file.save(answer_of(result))
        return
    if arguments.extrapolate:
        _extrapolate(arguments, problem, method, began)
        return
    try:
        result = _run(arguments, problem, method, output, record_of(saved).goal.target if saved else None)
    except (SaveError, LimitError, DeviceError) as error:
        if error.result:
            present(arguments, error.result)
        raise
    try:
        result = measured(arguments, result, began)
        present(arguments, result)
    finally:
        if isinstance(output, OutputSavedAgain):
            result.save(output.path, overwrite=True)


def _run(
    arguments: Namespace, problem: Problem, method: Method, output: Output | None = None, saved: Target | None = None
) -> Result:
    quiet = contextlib.nullcontext() if arguments.no_errors else unwarned_of_finite_size()  # the errors warn better
    with progress_bar("Simulating") as progress, quiet:
        return run(
            problem,
            method,
            replicas=arguments.replicas,
            seed=arguments.seed,
            first_replica=arguments.first_replica,
            target=_target(arguments, saved),
            keep_replicas=arguments.keep_replicas,
            compute=flags.make_compute(arguments),
            out=output,
            progress=progress,
            finite=arguments.finite,
        )


def _to_accuracy(arguments: Namespace, problem: Problem, method: Method) -> Result:
    for flag in ("resume", "extrapolate", "keep_replicas", "target_se", "target_observable", "no_errors"):
        if getattr(arguments, flag):
            raise InputError(
                f"--accuracy takes no --{flag.replace('_', '-')}. It prints the flags that it chose, which do."
            )
    if checks.whole("The first replica", arguments.first_replica, 0, 2**62):
        raise InputError("--accuracy takes no --first-replica. It prints the flags that it chose, which do.")
    with progress_bar("Simulating") as progress:
        return run_to_accuracy(
            problem,
            arguments.accuracy,
            method if arguments.method or method != Method(method.name) else None,
            replicas=arguments.replicas,
            seed=arguments.seed,
            seconds=arguments.max_seconds or DEFAULT_SECONDS,
            compute=flags.make_compute(arguments),
            progress=progress,
            finite=arguments.finite,
        )


def _extrapolate(arguments: Namespace, problem: Problem, method: Method, began: float) -> None:
    for flag in ("resume", "keep_replicas", "target_se", "max_seconds", "finite"):
        if getattr(arguments, flag):
            raise InputError(
                "--extrapolate joins two runs into an estimate of the mean field, so it takes no "
                f"--{flag.replace('_', '-')}."
            )
    file = arguments.out and AnswerFile(arguments.out, arguments.overwrite)
    if (file and file.can_be_loaded) or checks.whole("The first replica", arguments.first_replica, 0, 2**62):
        raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only, and cannot be merged.")
    options = {"fraction": arguments.extrapolate, "replicas": arguments.replicas, "seed": arguments.seed}
    with progress_bar("Simulating") as progress:
        found = extrapolate(problem, method, **options, compute=flags.make_compute(arguments), progress=progress)
    result = measured(arguments, found.result, began)
    present(arguments, result, found)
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
