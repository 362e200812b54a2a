"""The run command."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpucoag import checks, limits
from gpucoag.accuracy.tuning import DEFAULT_SECONDS, run_to_accuracy
from gpucoag.cli import flags
from gpucoag.cli.early_work import solver_prepared_meanwhile
from gpucoag.cli.interruption import finished_work_kept
from gpucoag.cli.present import check_output_flags, present, refuse_samples_of_sweep, save_and_present, with_errors
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.sweep import sweep_command
from gpucoag.cli.terminal import note
from gpucoag.errors import DeviceError, InputError, LimitError, SaveError
from gpucoag.model.method import Method
from gpucoag.model.model import with_uncertain_in_wrt
from gpucoag.model.target import Target
from gpucoag.output.files import AnswerFile
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.kept_counts import Keep
from gpucoag.results.result import Result, record_of
from gpucoag.results.stored import read_record
from gpucoag.running.driver import Progress
from gpucoag.running.extrapolation import extrapolate
from gpucoag.running.resuming import require_resumable
from gpucoag.running.run import DEFAULT_REPLICAS, MAX_FIRST_REPLICA, extend, run
from gpucoag.running.settings import Output, OutputSavedAgain
from gpucoag.solving.solution import Solution


def run_command(arguments: Namespace) -> None:
    if arguments.sweep:
        refuse_samples_of_sweep(arguments)
        sweep_command(arguments, partial(_run_at_value, arguments), partial(_check_saved, arguments))
    elif arguments.no_errors:
        _run_once(arguments)
    else:
        with solver_prepared_meanwhile():  # for the errors, and for the forecast of a run that needs one
            _run_once(arguments)


def _output(arguments: Namespace) -> Output | None:
    path = flags.output_path(arguments)
    if path is None:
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


def _first_replica(arguments: Namespace) -> int:
    return checks.whole("The first replica", arguments.first_replica, 0, MAX_FIRST_REPLICA)


def _run_at_value(arguments: Namespace, problem: Problem, saved: Result | Solution | None) -> Result:
    """One value of a sweep. All share one seed, so that the noise hides less of the trend."""
    method = flags.make_method(arguments, problem, None)
    if not isinstance(saved, Result):
        result = _to_accuracy(arguments, problem, method) if arguments.accuracy else _run(arguments, problem, method)
        arguments.seed = result.seed
    elif arguments.accuracy:
        result = saved
    else:
        result = _extend(arguments, saved)
    if arguments.accuracy:
        return result
    return with_errors(arguments, result)


def _check_saved(arguments: Namespace, problem: Problem, saved: Result | Solution) -> None:
    """Check a run of a sweep that is resumed. The sweep goes on with its seed."""
    if not isinstance(saved, Result):
        raise InputError("Cannot resume. The saved sweep was made by solve, and not by run.")
    record = record_of(saved)
    is_tuned = bool(arguments.accuracy)
    require_resumable(
        record,
        record.model,  # which the sweep has compared already
        None if is_tuned else flags.make_method(arguments, problem, None),
        seed=None if arguments.seed is None else checks.whole("The seed", arguments.seed, 0, limits.MAX_SEED),
        first_replica=_first_replica(arguments),
        keep=Keep.of(arguments.keep_replicas, arguments.keep_densities),
    )
    arguments.seed = saved.seed
    if not is_tuned:
        arguments.keep_replicas = record.keep >= Keep.OBSERVABLES
        arguments.keep_densities = record.keep == Keep.SIZES
        arguments.first_replica = record.replica_ranges[0].start


def _saved_run(arguments: Namespace, output: Output | None) -> Result | None:
    """The run to resume. A missing file is no fault if the command line poses the problem, as a queue's script does."""
    if output is None or not output.resume:
        return None
    poses_problem = arguments.kernel is not None or arguments.problem is not None
    if poses_problem and not Path(output.path).exists():
        note(f"{output.path} does not exist yet, so the run starts from the beginning.")
        return None
    return Result(read_record(output.path))


def _run_once(arguments: Namespace) -> None:
    output = _output(arguments)
    saved = _saved_run(arguments, output)
    problem = flags.make_problem(arguments, saved.problem if saved else None)
    model = model_of(problem)
    check_output_flags(arguments, model)
    rounded = model.start.rounded
    if rounded and rounded.note and not saved and not arguments.extrapolate:
        note(rounded.note)
    saved_method = (
        saved.method if saved and saved.problem.wrt in (model.wrt, with_uncertain_in_wrt(model).wrt) else None
    )
    method = flags.make_method(arguments, problem, saved_method)

    if arguments.accuracy:
        if arguments.resume:
            raise _refusal_by_accuracy("--resume")
        file = flags.answer_file(arguments)
        with finished_work_kept(arguments, file):
            result = _to_accuracy(arguments, problem, method)
        save_and_present(arguments, result, file)
    elif arguments.extrapolate:
        _extrapolate(arguments, problem, method)
    else:
        saved_target = record_of(saved).goal.target if saved else None
        _run_and_save(arguments, problem, method, output, saved_target)


def _run_and_save(
    arguments: Namespace,
    problem: Problem,
    method: Method,
    output: Output | None,
    saved_target: Target | None,
) -> None:
    file = AnswerFile(output.path, overwrite=True) if output else None  # the run refuses to replace a file unasked
    with finished_work_kept(arguments, file):
        try:
            result = _run(arguments, problem, method, output, saved_target)
        except (SaveError, LimitError, DeviceError) as error:
            if error.result:
                present(arguments, error.result)
            raise
        try:
            result = with_errors(arguments, result)
        except Exception:
            save_and_present(arguments, result, file)
            raise
    save_and_present(arguments, result, file if isinstance(output, OutputSavedAgain) else None)


@contextlib.contextmanager
def _simulating(arguments: Namespace) -> Iterator[Progress | None]:
    with contextlib.ExitStack() as stack:
        if not arguments.no_errors:  # the measured errors give a better warning
            stack.enter_context(unwarned_of_finite_size())
        yield stack.enter_context(progress_bar("Simulating"))


def _extend(arguments: Namespace, saved: Result) -> Result:
    """The flags set the goal, as they do for the sweep's other values."""
    target = _target(arguments, None)
    replicas = arguments.replicas
    if replicas is None and target is None:
        replicas = DEFAULT_REPLICAS
    with _simulating(arguments) as progress:
        return extend(
            saved,
            replicas=replicas,
            target=target,
            compute=flags.make_compute(arguments),
            progress=progress,
            finite=arguments.finite,
        )


def _run(
    arguments: Namespace,
    problem: Problem,
    method: Method,
    output: Output | None = None,
    saved_target: Target | None = None,
) -> Result:
    with _simulating(arguments) as progress:
        return run(
            problem,
            method,
            replicas=arguments.replicas,
            seed=arguments.seed,
            first_replica=arguments.first_replica,
            target=_target(arguments, saved_target),
            keep_replicas=arguments.keep_replicas or bool(arguments.out_samples),
            keep_densities=arguments.keep_densities,
            compute=flags.make_compute(arguments),
            out=output,
            progress=progress,
            finite=arguments.finite,
        )


def _refusal_by_accuracy(flag: str) -> InputError:
    return InputError(f"--accuracy takes no {flag}. It prints the flags that it chose, which do.")


def _to_accuracy(arguments: Namespace, problem: Problem, method: Method) -> Result:
    conflict = flags.first_given(
        arguments, ("extrapolate", "keep_replicas", "keep_densities", "out_samples", "target_se", "no_errors")
    )
    if not conflict and _first_replica(arguments) > 0:
        conflict = "--first-replica"
    if conflict:
        raise _refusal_by_accuracy(conflict)
    is_method_chosen = arguments.method or method != Method(method.name)
    with progress_bar("Simulating") as progress:
        return run_to_accuracy(
            problem,
            arguments.accuracy,
            method if is_method_chosen else None,
            observable=arguments.target_observable,
            replicas=arguments.replicas,
            seed=arguments.seed,
            seconds=arguments.max_seconds or DEFAULT_SECONDS,
            compute=flags.make_compute(arguments),
            progress=progress,
            finite=arguments.finite,
        )


def _extrapolate(arguments: Namespace, problem: Problem, method: Method) -> None:
    conflict = flags.first_given(
        arguments, ("resume", "keep_replicas", "keep_densities", "out_samples", "target_se", "max_seconds", "finite")
    )
    if conflict:
        raise InputError(f"--extrapolate joins two runs into an estimate of the mean field, so it takes no {conflict}.")
    file = flags.answer_file(arguments)
    if (file and file.can_be_loaded) or _first_replica(arguments) > 0:
        raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only, and cannot be merged.")
    with finished_work_kept(arguments, file), progress_bar("Simulating") as progress:
        extrapolation = extrapolate(
            problem,
            method,
            fraction=arguments.extrapolate,
            replicas=arguments.replicas,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=progress,
        )
    with finished_work_kept(arguments, file):
        result = with_errors(arguments, extrapolation.result)
    save_and_present(arguments, result, file, extrapolation)
