"""The commands and their flags. Values stay text here; the API checks them, so both give the same messages."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

from gpucoag.cli.flag_groups import (
    AddFlag,
    add_figure_flags,
    add_hardware_flags,
    add_output_flags,
    add_problem_flags,
    add_reading_flags,
)


class Command(NamedTuple):
    module: str  # in this package; its function NAME_command carries the command out
    add_flags: Callable[[argparse.ArgumentParser], None]
    summary: str


def _run_flags(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser)
    add = parser.add_argument_group("method").add_argument
    add("--accuracy", metavar="SHARE", help="a total error such as 2%%; chooses the settings that are not given")
    add("--method", metavar="NAME", help="double (default), single, independent, tangent or plain")
    add("--weight", action="append", metavar="[NAME=]VALUE", help="w of the tangent method")
    add("--no-cleanup", action="store_true", help="never join ⊕ and ⊖ particles, as in the limit system")
    add("--majorant", metavar="FORMULA", help="a sum of terms f(x)*g(y) that bounds the kernel")
    add(
        "--extrapolate",
        nargs="?",
        const="2",
        metavar="K",
        help="run at N/K too (default 2), and remove the bias in 1/N",
    )
    add("--finite", action="store_true", help="N particles are what is meant: do not warn that N is too small")
    add = parser.add_argument_group("replicas").add_argument
    add("-L", "--replicas", metavar="L", help="how many (default 100); with a target, the budget")
    add("--seed", help="fixes every count (default: drawn, and reported)")
    add("--first-replica", default="0", metavar="NUMBER", help="for job arrays whose results will be merged")
    add("--keep-replicas", action="store_true", help="keep each replica's observables, for quantiles and histograms")
    add("--keep-densities", action="store_true", help="keep each replica's density and derivative at every size")
    add("--target-se", metavar="ERROR", help="run until no standard error is above this")
    add("--target-observable", metavar="NAME", help="aim --target-se or --accuracy at this observable alone")
    add("--max-seconds", metavar="SECONDS", help="stop after this long, keeping the replicas done")
    add_hardware_flags(parser)
    _resuming_flags(add_output_flags(parser))
    _sweep_flag(parser)


def _resuming_flags(add: AddFlag) -> None:
    add("--checkpoint-seconds", default="60", metavar="SECONDS", help="time between saves (default 60)")
    add("--resume", nargs="?", const=True, metavar="FILE", help="go on from the --out file, or from FILE")


def _sweep_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sweep", metavar="NAME=V1,V2,...", help="answer at each value of a parameter")


def _solve_flags(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser)
    _sweep_flag(parser)
    add = parser.add_argument
    add("--max-size", default="65536", help="the largest truncation (default 65536)")
    add("--accuracy", metavar="SHARE", help="an error such as 1%%; chooses the grid")
    add("--max-seconds", metavar="SECONDS", help="the time budget for that (default 300)")
    add("--hops", action="store_true", help="let growth hop between classes, as in a run")
    add("--influence", metavar="OBSERVABLE", help="map the collisions, processes and start that it rests on")
    _resuming_flags(add_output_flags(parser, can_compare=False))
    parser.set_defaults(compare=False)


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser, has_epsilon=False)
    add = parser.add_argument_group("fit").add_argument
    add("--data", action="append", metavar="FILE", help="scans, or observables against time; repeats, for experiments")
    add("--each", action="append", metavar="NAME[=V1,V2,...]", help="a parameter with its own value in each; repeats")
    add("--time-zero", metavar="TIME", help="the time on the data's clock that is the problem's time 0")
    add("--keep-times", action="append", metavar="LOW,HIGH", help="a window of times to keep; repeats")
    add("--keep-sizes", action="append", metavar="LOW,HIGH", help="a window of sizes to keep; repeats")
    add("--drop-times", action="append", metavar="LOW,HIGH", help="a window of times to drop; repeats")
    add("--drop-sizes", action="append", metavar="LOW,HIGH", help="a window of sizes to drop; repeats")
    add("--fix", action="append", metavar="NAME[=VALUE]", help="do not fit this parameter; repeats")
    add(
        "--smoothness",
        action="append",
        metavar="[CURVE=]VALUE",
        help="of fitted curves: 10 expects bends of 10%%, 0 is none, and auto (default) asks the data; repeats",
    )
    add("--bound", action="append", metavar="NAME=LOW,HIGH", help="keep a parameter between these; repeats")
    add(
        "--uncertainty",
        action="append",
        metavar="[NAME=]VALUE",
        help="of the data: 5%%, a value, a file like theirs, or poisson",
    )
    add(
        "--sampled-volume",
        action="append",
        metavar="[NAME=]VOLUME",
        help="for poisson: the gas in which a value was counted; or V1,V2,... by channel",
    )
    add("--method", default="solve", metavar="NAME", help="solve (default); or tangent or double, for a finite N")
    add("-L", "--replicas", metavar="L", help="of each run, for those two (default 400)")
    add("--seed", help="of those runs (default: drawn, and reported)")
    add_hardware_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, and all else to standard error")
    add("--plot", metavar="FILE", help="draw the data, the fit and the residuals (.png, .svg or .pdf)")
    add("--out", metavar="FILE.toml", help="write a problem file with the fitted values")
    add("--overwrite", action="store_true", help="replace that file if it exists")


def _show_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file")
    add_output_flags(parser)
    add_reading_flags(parser)


def _merge_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    add_output_flags(parser)


def _plot_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file")
    add("--out", metavar="FILE", help="the figure (default: the file's name, as .png)")
    add_figure_flags(add)
    add_reading_flags(parser)


def _study_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", help="distribution, convergence, variance, efficiency or epsilon")
    add("--out", required=True, metavar="FOLDER", help="for tables and figures; a study resumes from it")
    add("--scale", default="quick", help="quick (default) or paper")
    add("--method", action="append", metavar="NAME", help="a method to study; repeats")
    add("-L", "--replicas", metavar="L", help="how many at each N and ε (default: by --scale)")
    add("--measure", metavar="OBSERVABLE", help="study its derivative (default: the density's, at all sizes)")
    add("--seed", default="1", help="(default 1)")
    add("--json", action="store_true", help="print the findings as one JSON object")
    add_problem_flags(parser)
    add_hardware_flags(parser)


def _bench_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kernel", default="soot", metavar="NAME|FORMULA", help="(default soot)")
    add("--param", action="append", metavar="NAME=VALUE", help="a parameter's value; repeats")
    add("--times", action="append", metavar="T1,T2,...", help="(default 1)")
    add("--initial", action="append", metavar="START", help="(default: monomers)")
    add("--grid", metavar="R", help="(default: whole sizes)")
    add("--backend", action="append", metavar="NAME", help="repeats (default: all that work)")
    add("--method", action="append", metavar="NAME", help="repeats (default: all with a derivative)")
    add("-N", "--particles", action="append", metavar="N1,N2,...", help="(default 100,1e4,1e6)")
    add("-L", "--replicas", action="append", metavar="L1,L2,...", help="(default: as many as fill --seconds)")
    add("--seconds", default="1", help="time to aim at for each row (default 1)")
    add("--threads", metavar="COUNT", help="threads of the cpu backend")
    add("--devices", metavar="0,1|all", help="CUDA devices")
    add("--layout", action="append", metavar="warp|thread", help="on a GPU; repeats (default: by a short trial)")
    add("--json", action="store_true", help="print one JSON object")
    add("--markdown", action="store_true", help="print a Markdown table")


def _kernels_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _doctor_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--report", metavar="FILE.json", help="check counts, laws and speed for some minutes, and write the findings")
    add("--overwrite", action="store_true", help="replace that file if it exists")


COMMANDS = {
    "run": Command("run", _run_flags, "estimate sensitivities by simulation"),
    "solve": Command("solve", _solve_flags, "solve the mean-field equation and its sensitivity"),
    "fit": Command("fit", _fit_flags, "find the parameters that match measurements"),
    "show": Command("saved", _show_flags, "print a saved result, or a measured file"),
    "merge": Command("saved", _merge_flags, "join the results of jobs over different replicas"),
    "plot": Command("saved", _plot_flags, "draw a saved result, or a measured file"),
    "study": Command("study", _study_flags, "run one of the paper's numerical studies"),
    "kernels": Command("kernels", _kernels_flags, "list the built-in kernels"),
    "bench": Command("bench", _bench_flags, "measure speed on this machine"),
    "doctor": Command("doctor", _doctor_flags, "check which backends work"),
}
