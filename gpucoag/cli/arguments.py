"""The flags. Values stay text here; the API checks them, so both give the same messages."""

import argparse
import re
from typing import Any, NoReturn

from gpucoag.errors import InputError, suggestion, unknown_name
from gpucoag.version import __version__

_COMMANDS = {
    "run": "estimate sensitivities by simulation",
    "solve": "solve the mean-field equation and its sensitivity",
    "show": "print a saved result",
    "merge": "join the results of jobs over different replicas",
    "plot": "draw a saved result",
    "study": "run one of the paper's numerical studies",
    "kernels": "list the built-in kernels",
    "bench": "measure speed on this machine",
    "doctor": "check which backends work",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could turn ambiguous when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Values such as -1e5 and -x*y should reach the checks that can say what is wrong with them.
        self._negative_number_matcher = re.compile(r"^-[^-A-Z]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _problem_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("--kernel", metavar="NAME|FORMULA", help="a built-in kernel, or a formula in x and y")
    add("--param", action="append", metavar="NAME=VALUE", help="a parameter's value; repeats")
    add("--wrt", action="append", metavar="NAME", help="a parameter to differentiate by; repeats")
    add("--times", metavar="T1,T2,...", help="output times")
    add("-N", "--particles", metavar="N", help="particles in a replica at time 0 (default 1e4)")
    add("--initial", metavar="START", help="a table file, geometric:mean=5 or lognormal:median=20,gsd=1.5")
    add("--concentration", metavar="C", help="number density at time 0 (default 1)")
    add("--observe", action="append", metavar="FORMULA", help="also estimate the sum of f(x); repeats")
    add("--bins", metavar="E1,E2,...", help="edges of size bins; the last may be inf")
    add("--epsilon", action="append", metavar="[NAME=]VALUE", help="take the difference between λ ± ε/2")


def _hardware_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("hardware").add_argument
    add("--backend", default="auto", metavar="NAME", help="auto (default), cuda, cpu or numpy")
    add("--threads", metavar="COUNT", help="threads of the cpu backend (default: all allowed cores)")
    add("--devices", metavar="0,1|all", help="CUDA devices (default 0)")
    add("--batch-size", metavar="COUNT", help="most replicas at a time on one thread or device")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _output_flags(parser: argparse.ArgumentParser, simulated: bool = True) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, and all else to standard error")
    add("--rows", default="16", metavar="COUNT|all", help="sizes to print at each time (default 16)")
    if simulated:
        add("--compare", action="store_true", help="set the best available reference beside each estimate")
        add("--plot", metavar="FILE", help="draw the result (.png, .svg or .pdf)")
        add("--out", metavar="FILE", help="save as NetCDF (.nc) or as a table (.csv)")
        add("--overwrite", action="store_true", help="replace an existing result file")
    return add


def _run_flags(parser: argparse.ArgumentParser) -> None:
    _problem_flags(parser)
    add = parser.add_argument_group("method").add_argument
    add("--method", metavar="NAME", help="double (default), single, independent, tangent or plain")
    add("--weight", action="append", metavar="[NAME=]VALUE", help="w of the tangent method")
    add("--no-cleanup", action="store_true", help="never join ⊕ and ⊖ particles, as in the limit system")
    add("--majorant", metavar="FORMULA", help="a sum of terms f(x)*g(y) that bounds the kernel")
    add = parser.add_argument_group("replicas").add_argument
    add("-L", "--replicas", metavar="L", help="how many (default 100); with a target, the budget")
    add("--seed", help="fixes every count (default: drawn, and reported)")
    add("--first-replica", default="0", metavar="NUMBER", help="for job arrays whose results will be merged")
    add("--keep-replicas", action="store_true", help="keep each replica's observables")
    add("--target-se", metavar="ERROR", help="run until no standard error is above this")
    add("--target-observable", metavar="NAME", help="aim at this observable, not at every size")
    add("--max-seconds", metavar="SECONDS", help="stop after this long, keeping the replicas done")
    _hardware_flags(parser)
    add = _output_flags(parser)
    add("--checkpoint-seconds", default="60", metavar="SECONDS", help="time between saves (default 60)")
    add("--resume", nargs="?", const=True, metavar="FILE", help="go on from the --out file, or from FILE")


def _study_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", help="distribution, convergence, variance, efficiency or epsilon")
    add("--out", required=True, metavar="FOLDER", help="for tables and figures; a study resumes from it")
    add("--scale", default="quick", help="quick (default) or paper")
    add("--method", action="append", metavar="NAME", help="a method to study; repeats")
    add("--seed", default="1", help="(default 1)")
    add("--json", action="store_true", help="print the findings as one JSON object")
    _problem_flags(parser)
    _hardware_flags(parser)


def _bench_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kernel", default="soot", metavar="NAME|FORMULA", help="(default soot)")
    add("--param", action="append", metavar="NAME=VALUE", help="a parameter's value; repeats")
    add("--times", default="1", metavar="T1,T2,...", help="(default 1)")
    add("--backend", action="append", metavar="NAME", help="repeats (default: all that work)")
    add("--method", action="append", metavar="NAME", help="repeats (default: all with a derivative)")
    add("-N", "--particles", action="append", metavar="N1,N2,...", help="(default 100,1e4,1e6)")
    add("-L", "--replicas", action="append", metavar="L1,L2,...", help="(default: as many as fill --seconds)")
    add("--seconds", default="1", help="time to aim at for each row (default 1)")
    add("--threads", metavar="COUNT", help="threads of the cpu backend")
    add("--devices", metavar="0,1|all", help="CUDA devices")
    add("--json", action="store_true", help="print one JSON object")
    add("--markdown", action="store_true", help="print a Markdown table")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="gpucoag", description="Parameter sensitivities of Smoluchowski's coagulation equation.")
    parser.add_argument("--version", action="version", version=f"gpucoag {__version__}")
    adder = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {name: adder.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    _run_flags(commands["run"])
    _problem_flags(commands["solve"])
    commands["solve"].add_argument("--max-size", default="65536", help="the largest truncation (default 65536)")
    _output_flags(commands["solve"], simulated=False)
    commands["show"].add_argument("file")
    _output_flags(commands["show"])
    commands["merge"].add_argument("files", nargs="+", metavar="FILE")
    _output_flags(commands["merge"])
    commands["plot"].add_argument("file")
    commands["plot"].add_argument("--out", metavar="FILE", help="the figure (default: the result's name, as .png)")
    commands["plot"].add_argument("--compare", action="store_true", help="draw the best available reference too")
    _study_flags(commands["study"])
    _bench_flags(commands["bench"])
    for name in ("kernels", "doctor"):
        commands[name].add_argument("--json", action="store_true", help="print one JSON object")

    if words and not words[0].startswith("-") and words[0] not in commands:
        raise unknown_name("command", words[0], commands)
    arguments, extra = parser.parse_known_args(words or ["--help"])
    for word in extra:
        hint = suggestion(word.partition("=")[0], commands[arguments.command]._option_string_actions)
        raise InputError(
            f"Unknown argument {word!r}.{hint * word.startswith('-')} See `gpucoag {arguments.command} --help`."
        )
    return arguments
