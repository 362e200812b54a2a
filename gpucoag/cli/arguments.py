"""The flags. Values stay text here; the API checks them, so both give the same messages."""

import argparse
import itertools
import re
from typing import Any, NoReturn

from gpucoag.errors import InputError, shorten, suggestion, unknown_name
from gpucoag.version import __version__

_COMMANDS = {
    "run": "estimate sensitivities by simulation",
    "solve": "solve the mean-field equation and its sensitivity",
    "fit": "find the parameters that match measurements",
    "show": "print a saved result, or a measured file",
    "merge": "join the results of jobs over different replicas",
    "plot": "draw a saved result, or a measured file",
    "study": "run one of the paper's numerical studies",
    "kernels": "list the built-in kernels",
    "bench": "measure speed on this machine",
    "doctor": "check which backends work",
}


class _Once(argparse.Action):
    """A second value would silently replace the first."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        seen = vars(namespace).setdefault("seen", {})
        if seen.setdefault(self.dest, values) != values:
            raise InputError(
                f"{option_string} is given twice, as {shorten(seen[self.dest])} and {shorten(values)}. Give it once."
            )
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could turn ambiguous when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Values such as -1e5 and -x*y should reach the checks that can say what is wrong with them.
        self._negative_number_matcher = re.compile(r"^-[^-A-Z]")
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    @property
    def flags(self) -> list[str]:
        return list(self._option_string_actions)


def _problem_flags(parser: argparse.ArgumentParser, has_epsilon: bool = True) -> None:
    parser.add_argument("problem", nargs="?", metavar="PROBLEM.toml", help="a problem file, which flags override")
    add = parser.add_argument_group("problem", "A value may carry a unit, as in 100nm, 1e6/cm^3 or 10min.").add_argument
    add("--kernel", metavar="NAME|FORMULA", help="a built-in kernel, or a formula in x and y")
    add("--param", action="append", metavar="NAME=VALUE", help="a parameter's value; repeats")
    add("--wrt", action="append", metavar="NAME", help="a parameter to differentiate by, or to fit; repeats")
    add(
        "--times", action="append", metavar="T1,T2,...", help="output times, or a range such as 0,10min,...,1h; repeats"
    )
    add("-N", "--particles", metavar="N", help="particles in a replica at time 0 (default 1e4)")
    add(
        "--initial",
        action="append",
        metavar="START",
        help="a file, or a law such as lognormal:median=100nm,gsd=1.6; repeats",
    )
    add("--concentration", metavar="C", help="number density at time 0 (default: the start's, or 1)")
    add("--grid", metavar="R", help="R size classes to each doubling, in place of whole sizes")
    add("--weighting", metavar="A", help="weigh particles as size^-A, from 0 to 1, and keep their number near N")
    add("--components", action="append", metavar="NAME[=DENSITY],...", help="what particles are made of; repeats")
    add("--fraction-map", metavar="NAME", help="also count particles by size and this component's mass fraction")
    add("--shape", metavar="NAME", help="sphere or fractal; sizes are then volumes, and starts and bins diameters")
    add(
        "--define",
        action="append",
        metavar="NAME=FORMULA",
        help="a formula for use in others, as in d(x)=cbrt(x); repeats",
    )
    add(
        "--table", action="append", metavar="HEAD=FILE", help="a function from a file, as in logged(t)=log.csv; repeats"
    )
    add("--time-factor", metavar="FORMULA", help="multiply the kernel by this formula in t")
    add("--observe", action="append", metavar="FORMULA", help="also estimate the sum of f(x), or largest; repeats")
    add("--derive", action="append", metavar="NAME=FORMULA", help="a formula of one replica's observables; repeats")
    add("--bins", metavar="E1,E2,...", help="edges of size bins; the last may be inf")
    add(
        "--channels", metavar="COUNT|E1,E2,...", help="of a spectrum: how many to a decade (default 16), or their edges"
    )
    add(
        "--channel-kind",
        metavar="KIND",
        help="the diameter of those channels: mobility (default), aerodynamic or volume",
    )
    if has_epsilon:
        add("--epsilon", action="append", metavar="[NAME=]VALUE", help="take the difference between λ ± ε/2")
    _reading_flags(parser)


def _reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a table").add_argument
    add("--scan", metavar="NUMBER", help="which snapshot of a series to take, counted from 1")
    add("--columns", metavar="SIZE,AMOUNT[,TIME]", help="by heading or number, where the file leaves them open")
    add("--decimal", metavar="point|comma", help="likewise the decimal mark")
    add("--date-order", metavar="dmy|mdy|ymd", help="likewise the order in dates")
    add("--sheet", metavar="NAME", help="likewise the sheet of a workbook")
    add("--size-unit", metavar="UNIT", help="of the file's diameters, such as nm")
    add("--diameter-kind", metavar="KIND", help="of those: mobility, aerodynamic, optical or volume")
    add("--amounts", metavar="HEADING", help="what its numbers are, such as number, volume or dN/dlogDp")
    add("--amount-unit", metavar="UNIT", help="their unit, such as 1/cm3, or relative")
    add("--edges", metavar="E1,E2,...", help="of a matrix's channels, if no row has the sizes; 0,0.2,...,5 also serves")
    add("--time-unit", metavar="UNIT", help="of a column of plain numbers, such as min or d")
    add("--header-row", metavar="NUMBER", help="the row of the headings or the sizes, counted from 1")
    add("--first-column", metavar="NUMBER", help="the first column of a matrix's amounts")


def _hardware_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("hardware").add_argument
    add("--backend", default="auto", metavar="NAME", help="auto (default), cuda, cpu or numpy")
    add("--threads", metavar="COUNT", help="threads of the cpu backend (default: all allowed cores)")
    add("--devices", metavar="0,1|all", help="CUDA devices (default 0)")
    add(
        "--layout",
        default="auto",
        metavar="warp|thread",
        help="what runs a replica on a GPU (default: by a short trial)",
    )
    add("--batch-size", metavar="COUNT", help="most replicas at a time on one thread or device")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _figure_flags(add: Any, simulated: bool = True) -> None:
    add("--relative", action="store_true", help="give ∂ln/∂ln in place of derivatives, or in JSON beside them")
    if simulated:
        add("--compare", action="store_true", help="set the best available reference beside each estimate")
    add("--plot-observable", metavar="NAME", help="draw this observable against time, and not the distribution")


def _output_flags(parser: argparse.ArgumentParser, simulated: bool = True) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, and all else to standard error")
    add("--full", action="store_true", help="print all tables after the summary")
    add("--rows", metavar="COUNT|all", help="sizes in those tables at each time (default 16); implies --full")
    add("--no-errors", action="store_true", help="do not measure the errors of step, grid and N")
    add("--error-seconds", metavar="SECONDS", help="time for that (default: 1, or a quarter of the job)")
    add("--plot", metavar="FILE", help="draw the result (.png, .svg or .pdf)")
    _figure_flags(add, simulated)
    add("--out", metavar="FILE", help="save as NetCDF (.nc) or as a table (.csv)")
    add("--overwrite", action="store_true", help="replace an existing result file")
    return add


def _run_flags(parser: argparse.ArgumentParser) -> None:
    _problem_flags(parser)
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
    add("--target-se", metavar="ERROR", help="run until no standard error is above this")
    add("--target-observable", metavar="NAME", help="aim at this observable, not at every size")
    add("--max-seconds", metavar="SECONDS", help="stop after this long, keeping the replicas done")
    _hardware_flags(parser)
    add = _output_flags(parser)
    add("--checkpoint-seconds", default="60", metavar="SECONDS", help="time between saves (default 60)")
    add("--resume", nargs="?", const=True, metavar="FILE", help="go on from the --out file, or from FILE")


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    _problem_flags(parser, has_epsilon=False)
    add = parser.add_argument_group("fit").add_argument
    add("--data", action="append", metavar="FILE", help="scans, or observables against time; repeats, for experiments")
    add("--each", action="append", metavar="NAME[=V1,V2,...]", help="a parameter with its own value in each; repeats")
    add("--time-zero", metavar="TIME", help="the time on the data's clock that is the problem's time 0")
    for verb, what in itertools.product(("keep", "drop"), ("times", "sizes")):
        add(f"--{verb}-{what}", action="append", metavar="LOW,HIGH", help=f"a window of {what} to {verb}; repeats")
    add("--fix", action="append", metavar="NAME[=VALUE]", help="do not fit this parameter; repeats")
    add("--bound", action="append", metavar="NAME=LOW,HIGH", help="keep a parameter between these; repeats")
    add(
        "--uncertainty",
        action="append",
        metavar="[NAME=]VALUE",
        help="of the data: 5%%, a value, or a file like theirs",
    )
    add("--method", default="solve", metavar="NAME", help="solve (default); or tangent or double, for a finite N")
    add("-L", "--replicas", metavar="L", help="of each run, for those two (default 400)")
    add("--seed", help="of those runs (default: drawn, and reported)")
    _hardware_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, and all else to standard error")
    add("--plot", metavar="FILE", help="draw the data, the fit and the residuals (.png, .svg or .pdf)")
    add("--out", metavar="FILE.toml", help="write a problem file with the fitted values")
    add("--overwrite", action="store_true", help="replace that file if it exists")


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


def parse_arguments(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="gpucoag", description="Parameter sensitivities of Smoluchowski's coagulation equation.")
    parser.add_argument("--version", action="version", version=f"gpucoag {__version__}")
    adder = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {name: adder.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    _run_flags(commands["run"])
    _problem_flags(commands["solve"])
    for name in ("run", "solve"):
        commands[name].add_argument("--sweep", metavar="NAME=V1,V2,...", help="answer at each value of a parameter")
    commands["solve"].add_argument("--max-size", default="65536", help="the largest truncation (default 65536)")
    commands["solve"].add_argument("--accuracy", metavar="SHARE", help="an error such as 1%%; chooses the grid")
    commands["solve"].add_argument("--max-seconds", metavar="SECONDS", help="the time budget for that (default 300)")
    commands["solve"].add_argument("--hops", action="store_true", help="let growth hop between classes, as in a run")
    _output_flags(commands["solve"], simulated=False)
    commands["solve"].set_defaults(compare=False)
    _fit_flags(commands["fit"])
    commands["show"].add_argument("file")
    _output_flags(commands["show"])
    _reading_flags(commands["show"])
    commands["merge"].add_argument("files", nargs="+", metavar="FILE")
    _output_flags(commands["merge"])
    commands["plot"].add_argument("file")
    commands["plot"].add_argument("--out", metavar="FILE", help="the figure (default: the file's name, as .png)")
    _figure_flags(commands["plot"].add_argument)
    _reading_flags(commands["plot"])
    _study_flags(commands["study"])
    _bench_flags(commands["bench"])
    for name in ("kernels", "doctor"):
        commands[name].add_argument("--json", action="store_true", help="print one JSON object")

    add = commands["doctor"].add_argument
    add("--report", metavar="FILE.json", help="check counts, laws and speed for some minutes, and write the findings")
    add("--overwrite", action="store_true", help="replace that file if it exists")

    if words and not words[0].startswith("-") and words[0] not in commands:
        raise unknown_name("command", words[0], commands)
    arguments, extra = parser.parse_known_args(words or ["--help"])
    if len(extra) == 1 and extra[0].lower().endswith(".toml") and getattr(arguments, "problem", "") is None:
        arguments.problem = extra.pop()  # argparse wants it next to the study's name
    for word in extra:
        hint = suggestion(word.partition("=")[0], commands[arguments.command].flags)
        raise InputError(
            f"Unknown argument {word!r}.{hint * word.startswith('-')} See `gpucoag {arguments.command} --help`."
        )
    return arguments
