"""The problems of `bench.solver`, and gpucoag's jobs on them. Only the public API is used, so old releases run them."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpucoag
from bench.workers import Job
from gpucoag import Problem

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
CURVE_ENDS = (2e-9, 500e-9)  # m; the diameters of the first and the last node
_CHANGE = 1e-3  # of a parameter from one call to the next, as a share of its first value
_SMOKE = "lognormal:median=60nm,gsd=1.6,number=4e5/cm^3"
_NOON = 43_200  # s


def chamber(grid: int) -> Problem:
    start = {"initial": "lognormal:median=80nm,gsd=1.6", "concentration": "1e6/cm^3"}
    return Problem.from_file(EXAMPLES / "chamber.toml").replace(grid=grid, wrt=["k_d"], **start)


def nucleation(grid: int) -> Problem:
    return Problem.from_file(EXAMPLES / "nucleation.toml").replace(grid=grid)


def logged(grid: int) -> Problem:
    return Problem.from_file(EXAMPLES / "logged.toml").replace(grid=grid, wrt=["volume"])


def golovin(grid: int) -> Problem:
    return Problem.from_file(EXAMPLES / "golovin.toml").replace(grid=grid)


def rain(grid: int) -> Problem:
    return Problem.from_file(EXAMPLES / "rain.toml").replace(grid=grid, wrt=["width"], derive={})


def stiff_chamber(grid: int = 8, factor: str = "1", **changes: Any) -> Problem:
    """Fresh fume that coagulates for 5 hours, and diffuses and settles to the walls.

    On a grid of 8 it has 223 classes. It is stiff, since the smallest of them are scavenged within seconds.
    """
    loss = f"k*((100nm/diameter(x))**1.5 + (diameter(x)/1um)**2)*{factor}"
    arguments = {
        "initial": "lognormal:median=20nm,gsd=1.6,number=1e7/cm^3",
        "params": {"k": "0.1/h"},
        "processes": [{"kind": "loss", "rate": loss}],
        "wrt": ["k"],
    }
    return Problem("fuchs", [360.0 * index for index in range(1, 51)], grid=grid, **arguments | changes)


def _curve_by_size(nodes: int) -> dict[str, Any]:
    over = [f"{diameter}m" for diameter in CURVE_ENDS]
    return {"curves": {"factor(d)": {"over": over, "nodes": nodes, "value": 1}}, "wrt": ["factor"]}


def stiff_chamber_with_curve(nodes: int) -> Problem:
    return stiff_chamber(factor="factor(diameter(x))", **_curve_by_size(nodes))


def nucleation_with_curve(nodes: int) -> Problem:
    """The example, with a loss whose curve by size is to be differentiated."""
    processes = [
        {"kind": "source", "rate": "born", "size": "lognormal:median=3nm,gsd=1.3"},
        {"kind": "growth", "rate": "uptake(x)*vapour", "step": "molecule"},
        {"kind": "loss", "rate": "factor(diameter(x))/1h"},
    ]
    return nucleation(8).replace(processes=processes, **_curve_by_size(nodes))


def logged_with_curve(nodes: int) -> Problem:
    """The example, with a curve in time as a factor on its flow."""
    return logged(8).replace(
        curves={"factor(t)": {"over": ["0h", "4h"], "nodes": nodes, "value": 1}},
        processes=[{"kind": "loss", "rate": "factor(t)*flow(t)/volume"}],
        wrt=["factor"],
    )


def _log(folder: Path, name: str, heading: str, times: Any, values: Any) -> str:
    path = folder / f"{name}.csv"
    np.savetxt(path, np.column_stack([times, values]), delimiter=",", header=f"time (s),{heading}", comments="")
    return str(path)


def noisy_log(folder: Path, is_hard: bool) -> Problem:
    """A flow that was logged each second with 2% of noise, or every five minutes with none."""
    times = np.linspace(0, 3600, 3601 if is_hard else 13)
    flows = 5 + np.sin(times / 600)
    if is_hard:
        flows *= 1 + 0.02 * np.random.default_rng(1).standard_normal(len(times))
    return Problem(
        "fuchs",
        ["30min", "1h"],
        initial=_SMOKE,
        grid=8,
        tables={"flow(t)": _log(folder, f"flow-{len(times)}", "flow (L/min)", times, flows)},
        params={"volume": "0.2m^3"},
        processes=[{"kind": "loss", "rate": "flow(t)/volume"}],
        wrt=["volume"],
    )


def _dose(folder: Path, is_hard: bool) -> dict[str, str]:
    """Returns the table of a pulse at noon with the area 1, which lasts a second or six hours."""
    half_width = 0.5 if is_hard else 10_800
    times = [0, _NOON - half_width, _NOON, _NOON + half_width, 2 * _NOON]
    return {"dose(t)": _log(folder, f"dose-{half_width}", "dose (1/s)", times, [0, 0, 1 / half_width, 0, 0])}


def pulse_of_particles(folder: Path, is_hard: bool) -> Problem:
    return Problem(
        "fuchs",
        ["16h", "24h"],
        initial=_SMOKE,
        grid=8,
        tables=_dose(folder, is_hard),
        params={"puff": "1e5/cm^3"},
        processes=[{"kind": "source", "rate": "puff*dose(t)", "size": "lognormal:median=30nm,gsd=1.4"}],
        wrt=["puff"],
    )


def pulse_in_a_variable(folder: Path, is_hard: bool) -> Problem:
    """The pulse charges the walls, which then take particles until the charge has leaked away."""
    return Problem(
        "fuchs",
        ["16h", "24h"],
        initial=_SMOKE,
        grid=8,
        tables=_dose(folder, is_hard),
        params={"k": "0.3/h"},
        variables={"charge": {"start": 0, "rate": "dose(t) - charge/3h"}},
        processes=[{"kind": "loss", "rate": "k*charge"}],
        wrt=["k"],
    )


def sudden_dilution(folder: Path, is_hard: bool) -> Problem:
    """Exhaust that mixes with ambient air and cools. It is diluted a thousandfold in 10 s, or twofold."""
    return Problem(
        "fuchs",
        ["1s", "10s"],
        initial="lognormal:median=50nm,gsd=1.7,number=1e8/cm^3",
        grid=8,
        params={"tau": "0.1s" if is_hard else "10s", "ambient": "1e4/cm^3"},
        define={
            "diluted": "1 + (t/tau)**1.5",
            "mixing": "1.5*sqrt(t/tau)/tau/diluted",
            "temperature": "290K + 160K/diluted",
        },
        processes=[
            {"kind": "loss", "rate": "mixing"},
            {"kind": "source", "rate": "mixing*ambient", "size": "lognormal:median=80nm,gsd=1.8"},
        ],
        wrt=["tau"],
    )


def kelvin_effect(folder: Path, is_hard: bool) -> Problem:
    """Particles that evaporate ever faster as they shrink, or at a nearly steady speed."""
    shrinking = "speed*exp(kelvin/diameter(x))*pi/2*diameter(x)**2/molecule"
    return Problem(
        "fuchs",
        ["5min", "10min"],
        initial="lognormal:median=12nm,gsd=1.3,number=1e4/cm^3",
        grid=8,
        params={"speed": "0.01nm/s", "kelvin": "4nm" if is_hard else "0.1nm", "molecule": "0.01nm^3"},
        processes=[{"kind": "growth", "rate": shrinking, "step": "-molecule"}],
        wrt=["speed"],
    )


def fast_variable(folder: Path, is_hard: bool) -> Problem:
    """A loss that follows the number of particles, with a lag of a microsecond or of ten minutes."""
    return Problem(
        "fuchs",
        ["30min", "1h"],
        initial=_SMOKE,
        grid=8,
        params={"k": "1/h", "lag": "1e-6s" if is_hard else "10min", "full": "4e5/cm^3"},
        variables={"charge": {"start": 0, "rate": "(moment0/full - charge)/lag"}},
        processes=[{"kind": "loss", "rate": "k*charge"}],
        wrt=["k"],
    )


def with_parameter_times(problem: Problem, factor: float) -> Problem:
    """Returns the problem with its first parameter of `wrt` multiplied by the factor."""
    name = problem.wrt[0]
    return problem.replace(params={name: factor * problem.params[name]})


def _rows(solution: gpucoag.Solution) -> np.ndarray:
    """Returns the density and its derivatives, by row, time and class."""
    return np.array([solution.density, *solution.derivatives.values()])


def solve_job(pose: Callable[[], Problem], changes: dict[str, Any] | None = None) -> Job:
    """Solves one problem again and again."""
    problem = pose().replace(**changes) if changes else pose()
    return Job(lambda: partial(gpucoag.solve, problem), _rows)


def changing_job(pose: Callable[[], Problem]) -> Job:
    """Solves with a new value of a parameter each time, or with the given factor on it. Posing is not timed."""
    problem = pose()
    factors = itertools.count(1 + _CHANGE, _CHANGE)

    def prepare(factor: float | None = None) -> Callable[[], gpucoag.Solution]:
        return partial(gpucoag.solve, with_parameter_times(problem, factor or next(factors)))

    return Job(prepare, _rows)


def replacing_job(pose: Callable[[], Problem]) -> Job:
    """Poses the problem with a new value of a parameter and solves it, without derivatives. Both are timed."""
    posed = pose()
    name = posed.wrt[0]
    problem = posed.replace(wrt=[])
    factors = itertools.count(1 + _CHANGE, _CHANGE)

    def prepare(factor: float | None = None) -> Callable[[], gpucoag.Solution]:
        value = (factor or next(factors)) * problem.params[name]
        return lambda: gpucoag.solve(problem.replace(params={name: value}))

    return Job(prepare, lambda solution: solution.observables["moment0"][-1])


def function_job(pose: Callable[[], Problem]) -> Job:
    """Gets the same number from a `Function`."""
    function = gpucoag.Function(pose())
    factors = itertools.count(1 + _CHANGE, _CHANGE)

    def prepare(factor: float | None = None) -> Callable[[], np.ndarray]:
        return partial(function, (factor or next(factors)) * function.values)

    return Job(prepare, lambda outputs: outputs[-1, 0])


def gradient_job(pose: Callable[[], Problem]) -> Job:
    """Takes the gradient of the number at the last time."""
    problem = pose()
    return Job(
        lambda: partial(gpucoag.gradient, problem, "moment0"),
        lambda gradient: np.array(list(gradient.derivatives.values())),
    )
