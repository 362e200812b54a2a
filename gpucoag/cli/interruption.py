"""Keeps what a command had finished when Ctrl-C or SIGTERM came, and says what became of it."""

import contextlib
import shlex
from argparse import Namespace
from collections.abc import Iterator

from gpucoag.cli.present import save_and_present
from gpucoag.errors import Interrupted
from gpucoag.output.files import AnswerFile
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution


@contextlib.contextmanager
def finished_work_kept(arguments: Namespace, file: AnswerFile | None) -> Iterator[None]:
    """If the block is interrupted, save and print the answer that the exception carries.

    The exception goes on, with a message for the user. That is written after the save, so it is true.
    """
    try:
        yield
    except Interrupted as stop:
        if stop.result is None:
            stop.args = ("Interrupted before any replica was finished.",)
        else:
            save_and_present(arguments, stop.result, file)
            sentences = [_progress(stop.result), *stop.args, _fate(stop.result, file)]
            stop.args = (" ".join(sentences),)
        raise


def _progress(outcome: Result | Solution) -> str:
    if isinstance(outcome, Solution):
        return "Interrupted after solving."
    return f"Interrupted after {outcome.replicas:,} replicas of seed {outcome.seed}."


def _fate(outcome: Result | Solution, file: AnswerFile | None) -> str:
    if file is None:
        return "With --out FILE.nc this would have been saved."
    is_unfinished = isinstance(outcome, Result) and outcome.ended_by == "interrupt"
    if not is_unfinished:
        return f"The answer so far is in {file.path}."
    if not file.can_be_loaded:
        return f"Their estimates are in {file.path}. Only a .nc file can be resumed."
    return f"They are saved. To go on:\n  gpucoag run --out {shlex.quote(str(file.path))} --resume"
