"""Runs that between them take every path of the engine, for comparing backends count for count."""

from collections.abc import Sequence
from typing import Any

from gpucoag.model.method import Method
from gpucoag.model.process_specs import Breakup, Condensation, Growth, Loss, ProcessSpec, Sintering, Source
from gpucoag.posing.problem import Problem
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.result import Result
from gpucoag.running.run import run
from gpucoag.running.settings import Compute

REPLICAS = 70  # a full block of threads and a partly filled one
SEED = 2**63 + 11  # needs all 64 bits
SPREAD = {1: 24, 2: 3, 70: 6, 300: 5}  # sizes in the head, in the tail and in borrowed slots
TWO_TERMS = "a*min(x, y)**b + (0.01 if max(x, y) > 500 else 0)"


def _soot(times: Sequence[float] = (0, 0.1, 0.6, 40), observes_largest: bool = True) -> Problem:
    observe = ["log(x)", "x > 100"]
    if observes_largest:
        observe.append("largest")
    return Problem("soot", times, initial=SPREAD, observe=observe)


def _two_terms(**options: Any) -> Problem:
    return Problem(TWO_TERMS, [0.5, 3], initial=SPREAD, params={"a": 0.1, "b": 0.9}, **options)


def _on_grid(**options: Any) -> Problem:
    start = "lognormal:median=m,gsd=2"
    return Problem("soot", [0, 0.05, 0.4], 30, params={"m": 40}, initial=start, grid=4, bins=[1, 50, 900], **options)


def _with_processes(wrt: list[str], **changes: Any) -> Problem:
    """Pose every kind of process, with parameters in rates, steps, sizes and factors in time."""
    processes: list[ProcessSpec] = [
        Source("j", "geometric:mean=2*j", time_factor="exp(-k*t)"),
        Loss("k/cbrt(x)"),
        Growth("0.8*sqrt(x)", "3*j"),
        Growth(0.3, -2.5),
        Breakup("0.1*j*(x - 1)"),
        Breakup(0.1, "halves"),
    ]
    problem = Problem(
        "0.3*k*(cbrt(x) + cbrt(y))",
        times=[0.4, 1],
        particles=12,
        params={"j": 1, "k": 0.5},
        wrt=wrt,
        grid=2,
        processes=processes,
        time_factor="1 + sin(5*k*t)**2",
    )
    return problem.replace(**changes)


def _weighted(wrt: list[str]) -> Problem:
    """Pose a problem whose replicas are halved while the source is strong, and doubled later."""
    return _with_processes(wrt, weighting=0.5, params={"j": 3, "k": 3}, particles=6)


def _mixed(**changes: Any) -> Problem:
    """Pose a problem in which every rate depends on composition, and `f` moves the fractions that enter."""
    processes: list[ProcessSpec] = [
        Source("2*k", "monodisperse:size=2,weight=f,a=1 + geometric:mean=2,weight=1,a=f,c=1-f"),
        Loss("k*b(x)/x", time_factor="t > 0.2"),
        Growth("0.5*sqrt(1 + a(x))", 1.5, component="c"),
        Breakup("0.2*k*c(x)"),
    ]
    arguments: dict[str, Any] = {
        "times": [0, 0.4, 1],
        "particles": 20,
        "params": {"k": 1, "f": 0.4},
        "components": ["a", "b", "c"],
        "initial": ["monodisperse:size=1,weight=f,a=1", "geometric:mean=3,weight=0.5,b=0.8,c=0.2"],
        "grid": 2,
        "processes": processes,
        "observe": ["sqrt(a(x)*x)", "two = chi(a, b + c)"],
        "fraction_map": "b",
    }
    return Problem("k*(0.5 + t + (a(x)*b(y) + a(y)*b(x))/sqrt(x*y))", **(arguments | changes))


def _varying(**changes: Any) -> Problem:
    """Pose a problem with tables of time and of two sizes, rates that are no products, and a vapour."""
    tables = {
        "logged(t)": ([0, 0.3, 0.5, 2], [1, 2, 0.5, 1]),
        "meets(a, b)": {
            "arguments": ([1, 8, 999], [1, 999]),
            "values": [[1, 2], [3, 1], [2, 2]],
            "interpolation": "log",
        },
    }
    processes: list[ProcessSpec] = [
        Source("j*vapour**2", 1),
        Loss("k/(logged(t) + sqrt(x))"),
        Growth("x/(1 + x/vapour)", "2*k"),
    ]
    arguments: dict[str, Any] = {
        "times": [0.4, 0.8],
        "particles": 12,
        "params": {"j": 1, "k": 0.5},
        "grid": 2,
        "tables": tables,
        "processes": processes,
        "observe": "median",
        "variables": {"vapour": {"start": 2, "rate": "j - vapour*moment0"}},
    }
    return Problem("meets(max(x, y), min(x, y))*(x + y)**(k*t)*logged(t)/(4 + moment1)", **(arguments | changes))


def _changing(**changes: Any) -> Problem:
    """Pose exact sizes with every kind of process: two vapours, two properties with rates, and feedback in events."""
    processes: list[ProcessSpec] = [
        Source("k*u**2", "monodisperse:size=2,b=1,charge=-1 + geometric:mean=3,a=1", time_factor="exp(-t)"),
        Loss("0.3*k*b(x)/x + 0.02*moment0*age(x)"),
        Growth("0.4*sqrt(1 + a(x))", 1.5, component="c"),
        Breakup("0.1*k*x"),
        Condensation("3*cbrt(x)*(u - k*a(x)/x*exp(0.2/cbrt(x)))", component="a", vapour="u"),
        Condensation("cbrt(x)*(v - 2*b(x)/x)", component="b", vapour="v"),
        Condensation("-0.5*b(x)*(1 + sin(t))", component="b"),
    ]
    arguments: dict[str, Any] = {
        "times": [0, 0.4, 1],
        "particles": 40,
        "params": {"k": 1},
        "components": ["a", "b", "c"],
        "properties": {
            "charge": {"start": 1},
            "age": {"start": 0, "rate": 1},
            "heat": {"start": "x", "rate": "k*(u*x - heat(x)**2/x)"},
        },
        "variables": {"u": {"start": 1, "rate": "0.5*k - 0.2*u*v"}, "v": {"start": 0.2, "rate": "0.2*u*v"}},
        "initial": ["monodisperse:size=1,weight=1,a=1", "geometric:mean=4*k,weight=1,b=0.5,c=0.5"],
        "grid": 4,
        "bins": [1, 3, 9],
        "processes": processes,
        "observe": ["median", "sqrt(heat(x))"],
        "fraction_map": "b",
        "passes": 4,
    }
    return Problem("k*(1 + t)*(2 - tanh(charge(x)*charge(y)))*(cbrt(x) + cbrt(y))/4", **(arguments | changes))


def _aggregates(**changes: Any) -> Problem:
    """Pose aggregates that sinter and take up one vapour, in a gas that cools."""
    arguments: dict[str, Any] = {
        "times": ["1ms", "4ms"],
        "particles": 45,
        "shape": "aggregate",
        "params": {"tau": "2ms"},
        "wrt": "tau",
        "define": {"temperature": "1500K - 1e5*t"},
        "gas_density": "1/temperature",
        "initial": "lognormal:median=4nm,gsd=1.3,number=1e18/m^3",
        "variables": {"gas": {"start": "20mg/m^3"}},
        "processes": [
            Sintering("tau*(primary_diameter(x)/5nm)**4*1500K/temperature"),
            Condensation("20*area(x)*(gas - 2e-6*exp(2nm/diameter(x)))", vapour="gas"),
        ],
        "observe": ["mass_median", "largest"],
        "passes": 5,
    }
    return Problem("fuchs", **(arguments | changes))


# On these NumPy agrees with the compiled code only in law.
EXACT_CASES = {
    "exact-aggregates": (_aggregates(), Method(epsilon="40%")),
    "exact-double": (_changing(weighting=0.5), Method(epsilon=0.4)),
    "exact-single": (_aggregates(weighting=1, observe=[]), Method("single", epsilon="60%", cleanup=False)),
    "exact-independent": (_aggregates(weighting=0.3, observe=[]), Method("independent")),
    "exact-plain": (_changing(), Method("plain")),
}
CASES = {
    "processes-varying": (_varying(weighting=0), Method(epsilon=0.3)),
    "processes-varying-tangent": (_varying(), Method("tangent", weight=0.5)),
    "processes-gas": (_varying(gas_density="logged(t) + j*t", weighting=0), Method(epsilon=0.3)),
    "gas-tangent": (Problem("soot", [0.05, 0.12], 100, gas_density="1 + lam*t"), Method("tangent")),
    "double": (_soot(), Method("double", epsilon=0.3)),
    "single": (_soot(), Method("single", epsilon=0.3)),
    "independent": (_soot(), Method("independent")),
    "plain": (_soot(), Method("plain")),
    "short-waits": (Problem("soot", [0.01, 1], 300), Method("double", epsilon=0.3)),
    "tangent": (_soot([0, 0.05, 0.12], observes_largest=False), Method("tangent")),
    "no-cleanup": (_soot(), Method("double", epsilon=0.3, cleanup=False)),
    "two-terms": (_two_terms(), Method("double", epsilon={"a": 0.05, "b": 0.3})),
    "two-tangents": (_two_terms().replace(times=[0.5, 1.5]), Method("tangent")),
    "bursts": (Problem("soot", [0.02], 2048), Method("tangent")),
    "tiny-tangent": (Problem("soot", [0.5, 2], 5), Method("tangent")),
    "frozen": (Problem("a*(x + y < 9)", [1, 1e30], 30, params={"a": 1}), Method("double", epsilon=0.5)),
    "grid": (_on_grid(wrt=["lam", "m"], observe="second_largest"), Method("double", epsilon={"lam": 0.3, "m": 9})),
    "grid-tangent": (_on_grid(wrt=["lam", "m"]), Method("tangent")),
    "processes-double": (_with_processes(["j", "k"]), Method("double", epsilon=0.3)),
    "processes-single": (_with_processes(["j", "k"]), Method("single", epsilon=0.3)),
    "processes-independent": (_with_processes(["j", "k"]), Method("independent", epsilon=0.3)),
    "processes-tangent": (_with_processes(["j", "k"]), Method("tangent", weight=0.3)),
    "processes-plain": (_with_processes([]), Method("plain")),
    "weights": (Problem("soot", [0, 0.3, 1], 30, grid=2, weighting=1), Method("double", epsilon=0.3)),
    "weights-no-cleanup": (Problem("soot", [0.3, 1.5], 20, grid=2, weighting=0.3), Method(epsilon=0.3, cleanup=False)),
    "processes-weights-double": (_weighted(["k"]), Method("double", epsilon=0.9)),
    "processes-weights-single": (_weighted(["k"]), Method("single", epsilon=0.9)),
    "processes-weights-independent": (_weighted(["k"]), Method("independent", epsilon=0.9)),
    "processes-weights-tangent": (_weighted(["j", "k"]), Method("tangent", weight=0.3)),
    "processes-weights-plain": (_weighted([]), Method("plain")),
    "mixed-double": (_mixed(), Method(epsilon=0.3)),
    "mixed-single": (_mixed(wrt=["k"], processes=[], weighting=0.5), Method("single", epsilon=0.6, cleanup=False)),
    "mixed-independent": (
        _mixed(wrt=["f"], weighting=0, params={"k": 0.2, "f": 0.4}, concentration=0.1, particles=8),
        Method("independent"),
    ),
    "mixed-weights": (_mixed(wrt=["k"], weighting=1, concentration=2), Method(epsilon=0.6)),
    "mixed-plain": (_mixed(weighting=0.5, concentration=5), Method("plain")),
}


def run_case(name: str, compute: Compute | str, replicas: int = REPLICAS) -> Result:
    problem, method = (CASES | EXACT_CASES)[name]
    first_replica = 2**32 - replicas // 2  # so that the replicas' numbers pass 32 bits
    with unwarned_of_finite_size():
        return run(
            problem,
            method,
            replicas=replicas,
            seed=SEED,
            first_replica=first_replica,
            keep_replicas=True,
            compute=compute,
        )
