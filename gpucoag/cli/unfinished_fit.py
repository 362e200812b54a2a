"""Keeps the best values of a fit that Ctrl-C or SIGTERM has stopped."""

import shlex
from argparse import Namespace

from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.terminal import print_blocks
from gpucoag.errors import GpucoagError
from gpucoag.fitting.summary import unfinished_summary
from gpucoag.fitting.unfinished import UnfinishedFit
from gpucoag.posing.problem_file import read_problem_file

# A problem file cannot hold these, so the command that goes on repeats them.
_REPEATED_FLAGS = ("method", "replicas", "backend", "threads", "devices", "layout", "batch_size", "scheduler", "plot")
_DEFAULTS = (None, "auto", "solve")


def keep_unfinished(arguments: Namespace, fit: UnfinishedFit) -> str:
    """Save and print the best values. Return the message for the user, which is made after the save and so is true."""
    fate = _save(arguments, fit)
    if arguments.json:
        print_json(
            {
                "unfinished": True,
                "converged": False,
                "params": {**fit.problem.params, **fit.params},
                "wrt": list(fit.params),
                "misfit": fit.misfit,
                "evaluations": fit.evaluations,
                "seed": fit.seed,
            }
        )
    else:
        print_blocks(unfinished_summary(fit))
    return f"Interrupted, so the fit is unfinished. {fate}"


def _save(arguments: Namespace, fit: UnfinishedFit) -> str:
    if not arguments.out:
        return "With --out FILE.toml its best values would have been saved."
    try:
        fit.save(arguments.out, overwrite=arguments.overwrite)
    except GpucoagError as error:
        return f"Its best values could not be saved. {error}"
    if "experiments" not in read_problem_file(arguments.out):  # the data came through a pipe
        return f"Its best values are in {arguments.out}. To go on, fit that file with the same flags."
    return f"Its best values are in {arguments.out}. To go on:\n  {_command_to_go_on(arguments, fit)}"


def _command_to_go_on(arguments: Namespace, fit: UnfinishedFit) -> str:
    words = ["gpucoag", "fit", arguments.out]
    for bound in arguments.bound or ():
        words += ["--bound", bound]
    for attribute in _REPEATED_FLAGS:
        value = getattr(arguments, attribute)
        if value not in _DEFAULTS:
            words += [flags.spelling(attribute), value]
    if fit.seed is not None:
        words += ["--seed", str(fit.seed)]
    return shlex.join([*words, "--out", arguments.out, "--overwrite"])
