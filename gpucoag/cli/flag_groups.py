"""The groups of flags that several commands share."""

import argparse
from collections.abc import Callable

AddFlag = Callable[..., object]  # the `add_argument` of a parser, or of a group


def add_problem_flags(parser: argparse.ArgumentParser, has_epsilon: bool = True) -> None:
    parser.add_argument("problem", nargs="?", metavar="PROBLEM.toml", help="a problem file, which flags override")
    add = parser.add_argument_group("problem", "A value may carry a unit, as in 100nm, 1e6/cm^3 or 10min.").add_argument
    add("--kernel", metavar="NAME|FORMULA", help="a built-in kernel, or a formula in x and y")
    add("--param", action="append", metavar="NAME=VALUE", help="a parameter's value; repeats")
    add(
        "--param-error",
        action="append",
        metavar="NAME=VALUE",
        help="its standard deviation, as in a=10%% or temperature=2K; repeats; none clears a file's",
    )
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
    add("--shape", metavar="NAME", help="sphere, fractal or aggregate; sizes are then volumes, and starts diameters")
    add("--property", action="append", metavar="NAME=START", help="a number that each particle carries; repeats")
    add("--exact-sizes", metavar="true|false", help="whether a run keeps sizes off the grid (default: if it needs to)")
    add("--passes", metavar="COUNT", help="steps of time for condensation and feedback (default: by a small trial)")
    add(
        "--define",
        action="append",
        metavar="NAME=FORMULA",
        help="a formula for use in others, as in d(x)=cbrt(x); repeats",
    )
    add(
        "--table", action="append", metavar="HEAD=FILE", help="a function from a file, as in logged(t)=log.csv; repeats"
    )
    add(
        "--curve",
        action="append",
        metavar="HEAD={KEYS}",
        help='a function with free nodes, as in wall(d)={over=["20nm","500nm"],nodes=24,value="0.3/h"}; repeats',
    )
    add("--time-factor", metavar="FORMULA", help="multiply the kernel by this formula in t")
    add("--gas-density", metavar="FORMULA", help="in t, as in pressure/temperature; particles are diluted with the gas")
    add("--observe", action="append", metavar="FORMULA", help="a sum of f(x), or median, gsd, d43, largest; repeats")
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
    add_reading_flags(parser)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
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


def add_hardware_flags(parser: argparse.ArgumentParser) -> None:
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


def add_figure_flags(add: AddFlag, can_compare: bool = True) -> None:
    add("--relative", action="store_true", help="give ∂ln/∂ln in place of derivatives, or in JSON beside them")
    if can_compare:
        add("--compare", action="store_true", help="set the best available reference beside each estimate")
    add("--plot-observable", metavar="NAME", help="draw this observable against time, and not the distribution")


def add_output_flags(parser: argparse.ArgumentParser, can_compare: bool = True) -> AddFlag:
    """Return the function that adds further flags to this group."""
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, and all else to standard error")
    add("--full", action="store_true", help="print all tables after the summary")
    add("--rows", metavar="COUNT|all", help="sizes in those tables at each time (default 16); implies --full")
    add("--no-errors", action="store_true", help="do not measure the errors of step, grid and N")
    add("--error-seconds", metavar="SECONDS", help="time for that, in place of its budget of work")
    add("--plot", metavar="FILE", help="draw the result (.png, .svg or .pdf)")
    add_figure_flags(add, can_compare)
    add("--out", metavar="FILE", help="save as NetCDF (.nc) or as a table (.csv)")
    if can_compare:  # as only a run can
        add("--out-samples", metavar="FILE", help="save each kept replica's values as a table (.csv)")
    add("--overwrite", action="store_true", help="replace an existing result file")
    return add
