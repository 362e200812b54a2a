"""Problems whose observables are known in closed form, over kernels, processes, N, ε and grids."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from gpucoag import Breakup, Condensation, Growth, Loss, Method, Problem, Source
from tests.support import changing_answers, changing_cases, evaporating


@dataclass(frozen=True)
class Known:
    """`exact` gives some observables at the one output time, from the one parameter that is differentiated by."""

    name: str
    options: dict[str, Any]
    exact: Callable[[float], dict[str, float]]
    method: Method | str | None = None  # or "solve"
    pose: Callable[..., Problem] = Problem  # takes the options
    nudge: float = 1e-6  # relative; it is longer for an answer that has an integrator's error

    def problem(self) -> Problem:
        return self.pose(**self.options)

    def truth(self) -> dict[tuple[str, str | None], float]:
        """By observable and parameter, which is None for the value."""
        problem = self.problem()
        (by,) = problem.wrt
        value, nudge = problem.params[by], self.nudge * (problem.params[by] or 1e-3)
        own, upper, lower = (self.exact(value + shift) for shift in (0, nudge, -nudge))
        slopes = {(name, by): (upper[name] - lower[name]) / (2 * nudge) for name in own}
        return {(name, None): own[name] for name in own} | slopes

    def with_(self, method: Method | str | None = None, **changes: Any) -> "Known":
        settings = {**changes, "method": getattr(method, "epsilon", None) or method}
        label = ", ".join(f"{key} {value}" for key, value in settings.items() if value)
        return replace(self, name=f"{self.name}: {label}", options=self.options | changes, method=method)


def _known(name: str, exact: Callable[[float], dict[str, float]], kernel: str, time: Any, **options: Any) -> Known:
    return Known(name, {"kernel": kernel, "times": [time], **options}, exact)


def constant(t: float) -> Known:
    return _known(f"constant to {t}", lambda k: {"moment0": 1 / (1 + k * t / 2), "moment2": 1 + k * t}, "constant", t)


def additive(t: float, factor: float = 1) -> Known:
    def exact(k: float) -> dict[str, float]:
        return {"moment0": math.exp(-k * t), "moment2": math.exp(2 * k * t)}

    return _known(f"additive to {t}", exact, "additive", t / factor, time_factor=str(factor) if factor != 1 else None)


def multiplicative(t: float) -> Known:
    def exact(k: float) -> dict[str, float]:
        return {"moment0": 1 - k * t / 2, "moment2": 1 / (1 - k * t)}

    return _known(f"multiplicative to {t}", exact, "multiplicative", t)


def tail(t: float) -> Known:
    def exact(k: float) -> dict[str, float]:
        return {"large": (k * t / (2 + k * t)) ** 99 / (1 + k * t / 2)}

    return _known(f"a tail at {t}", exact, "constant", t, observe=["large = x >= 100"])


def golovin(t: float) -> Known:
    number, volume = 2.0**23, math.pi / 6 * 61e-6**3

    def exact(b: float) -> dict[str, float]:
        events = b * number * volume * t
        return {"moment0": number * math.exp(-events), "moment2": 2 * number * volume**2 * math.exp(2 * events)}

    return _known(
        f"golovin to {t}", exact, "golovin", t, initial="exponential:mean=61um", concentration=f"{number}/m^3"
    )


def steep() -> Known:
    def exact(p: float) -> dict[str, float]:
        return {"moment0": 1 / (1 + math.exp(10 * (p - 1))), "moment2": 1 + 2 * math.exp(10 * (p - 1))}

    return _known("a steep kernel", exact, "exp(10*(p - 1))", 2, params={"p": 1})


def losing(rate: float) -> Known:
    def exact(k: float) -> dict[str, float]:
        return {
            "moment0": math.exp(-2 * k) / (1 - math.expm1(-2 * k) / (2 * k) if k else 2),
            "moment1": math.exp(-2 * k),
        }

    return _known(f"a loss of {rate}", exact, "1", 2, params={"k": rate}, processes=[Loss("k")])


def fed() -> Known:
    def exact(j: float) -> dict[str, float]:
        return {"moment0": math.sqrt(2 * j) * math.tanh(3 * math.sqrt(j / 2)), "moment2": 3 * j + 9 * j * j}

    return _known("a source", exact, "1", 3, params={"j": 1}, initial="empty", processes=[Source("j", 1)])


def chains() -> Known:
    def exact(g: float) -> dict[str, float]:
        return {"moment1": math.exp(3 * g), "moment2": math.exp(3 * g) * (2 * math.exp(3 * g) * 2.5 - 1)}

    return _known("growing chains", exact, "1", 3, params={"g": 1}, processes=[Growth("g*x", 1)])


def bonds() -> Known:
    def exact(b: float) -> dict[str, float]:
        root = math.sqrt(b * b + 2 * b)
        decay, peak = math.exp(-20 * root), 1 + b + root
        bonded = (1 - decay) / (peak - decay / peak)
        return {"moment0": 1 - bonded, "moment2": (1 + bonded) / (1 - bonded)}

    return _known("breaking bonds", exact, "1", 20, params={"b": 0.01}, processes=[Breakup("b*(x - 1)")])


def condensing(edge: float) -> Known:
    def exact(speed: float) -> dict[str, float]:
        return {f"d >= {edge * 1e-9:.15g}": 1e9 * stats.lognorm(math.log(1.3), scale=30).sf(edge - speed * 1e9 * 7200)}

    options = {"initial": "lognormal:median=30nm,gsd=1.3", "concentration": "1e9/m^3", "bins": [f"{edge}nm", "inf"]}
    options |= {"params": {"speed": "10nm/h"}, "processes": [Growth("speed*pi/2*diameter(x)**2/1e-29", 1e-29)]}
    return _known(f"condensation past {edge} nm", exact, "0", "2h", shape="sphere", **options)


def evaporation() -> Known:
    """A Kelvin term makes the last of each particle's way stiff."""

    def exact(speed: float) -> dict[str, float]:
        number, _ = evaporating.survivors(speed=speed)
        return {"moment0": number}

    options = {"initial": "lognormal:median=12nm,gsd=1.3,number=1e4/cm^3", "params": {"speed": 1e-11}}
    shrinking = Condensation(speed="-speed*exp(4nm/diameter(x))")
    return _known("evaporation", exact, "0", 600, shape="sphere", processes=[shrinking], **options)


def narrow(gsd: float) -> Known:
    """Nothing happens, so the percentiles are those of the start."""

    def exact(d0: float) -> dict[str, float]:
        return {f"percentile({percent})": d0 * gsd ** stats.norm.ppf(percent / 100) for percent in (10, 50, 90)}

    options = {"initial": f"lognormal:median=d0,gsd={gsd},number=1e9/m^3", "params": {"d0": "100nm"}}
    return _known(f"percentiles at a gsd of {gsd}", exact, "0", 1, shape="sphere", observe=list(exact(1)), **options)


def far_percentile() -> Known:
    """Under a constant kernel an exponential law of the volume stays exponential."""

    def exact(k: float) -> dict[str, float]:
        return {"mass_percentile(99)": 5e-8 * math.cbrt(stats.gamma(2).ppf(0.99) * (1 + 5 * k))}

    options = {"initial": "exponential:mean=50nm", "concentration": "1e12/m^3", "params": {"k": 1}}
    return _known("a percentile in a tail", exact, "1e-15*k", 1e4, shape="sphere", observe=list(exact(1)), **options)


def whole_median() -> Known:
    """The sizes are geometric, and each fills the interval of one monomer around it."""

    def exact(k: float) -> dict[str, float]:
        return {"median": 0.5 + math.log(2) / math.log1p(1 / (100 * k))}

    return _known("a median of whole sizes", exact, "constant", 200, observe=["median"])


def switched() -> Known:
    """The source starts when a vapour reaches 1. Only a difference sees that time move."""

    def exact(a: float) -> dict[str, float]:
        duration = 2 - 1 / a
        return {"moment0": math.sqrt(2) * math.tanh(duration / math.sqrt(2)), "moment1": duration}

    options = {"variables": {"vapour": {"start": 0, "rate": "a"}}, "processes": [Source("vapour > 1", 1)]}
    return _known("a switch that a variable moves", exact, "1", 2, params={"a": 1}, initial="empty", **options)


def used_up() -> Known:
    """The vapour, and with it the source, ends at t = 2/k."""

    def exact(k: float) -> dict[str, float]:
        return {"moment1": 1 / k, "moment2": 1 / k + 5 / k**2 - 14 / 15 / k**3}

    options = {"variables": {"v": {"start": 1, "rate": "-k*sqrt(v)"}}, "processes": [Source("sqrt(v)", 1)]}
    return _known("a vapour that runs out", exact, "1", 5, params={"k": 1}, initial="empty", **options)


def band() -> Known:
    """No class of a grid of 8 or fewer lies in the band."""
    start = stats.lognorm(math.log(1.05), scale=1100)

    def exact(k: float) -> dict[str, float]:
        return {"moment0": 1 + (start.cdf(1139.5) - start.cdf(1040.5)) * math.expm1(-k)}

    options = {"initial": "lognormal:median=1100,gsd=1.05", "processes": [Loss("k*(x > 1040)*(x < 1140)")]}
    return _known("a loss in a narrow band", exact, "0", 1, params={"k": 1}, **options)


def sintering(tau: float) -> Known:
    def exact(tau: float) -> dict[str, float]:
        return {"area": changing_answers.total_area(10, tau)}

    area = {"start": "x**(2/3)", "rate": "(x**(2/3) - area(x))/tau"}
    known = _known(f"sintering in {tau}", exact, "1", 10, params={"tau": tau}, properties={"area": area})
    return replace(known, nudge=1e-3)


def two_seeds() -> Known:
    """They do not merge, so moving sections give the answer."""

    def exact(saturation: float) -> dict[str, float]:
        _, above, gas, mean_diameter = changing_answers.two_seeds(saturation)
        return {changing_cases.ABOVE_100NM: above, "gas": gas, "mean_diameter": mean_diameter}

    return Known("two seeds", {"params": {"merging": 0}}, exact, pose=changing_cases.two_seeds, nudge=1e-2)


def coating() -> Known:
    """Every core's diameter gains 10 nm of a coating whose density is the parameter."""

    def exact(density: float) -> dict[str, float]:
        cores, shares = changing_answers.lognormal_sections(80, 1.6)
        masses = np.array([1800 * cores**3, density * ((cores + 10) ** 3 - cores**3)])  # by component and section
        mean_entropy = np.average(stats.entropy(masses), weights=shares * masses.sum(axis=0))
        return {"chi": math.expm1(mean_entropy) / math.expm1(stats.entropy(masses @ shares))}

    options = {
        "shape": "sphere",
        "components": {"bc": "1800kg/m^3", "oc": "rho"},
        "params": {"rho": "1200kg/m^3", "gr": "5nm/h"},
        "wrt": ["rho"],
        "initial": "lognormal:median=80nm,gsd=1.6,number=1000/cm^3,bc=1",
        "weighting": 0.5,
        "processes": [Growth("gr*pi/2*diameter(x)**2/1e-27", 1e-27, component="oc")],
    }
    return _known("a coating", exact, "0", "2h", **options)


def changing() -> Iterator[Known]:
    """Particles that change between collisions, with good settings and bad ones."""
    for tau, particles in itertools.product((1, 5), (50, 5000)):
        yield sintering(tau).with_(particles=particles)
    for passes in (2, 4, 15, 60, None):
        yield two_seeds().with_(passes=passes)
    yield two_seeds().with_(particles=50)
    yield coating().with_(particles=2000)
    yield coating().with_(particles=2000, passes=1)
    for grid in (8, 32):
        yield coating().with_(particles=2000, exact_sizes=False, grid=grid)


def models() -> list[Known]:
    """With no setting given."""
    of_kernels = [constant(1), constant(30), additive(0.5), additive(2), multiplicative(0.5), tail(60), golovin(1000)]
    of_processes = [losing(0.5), losing(0), fed(), chains(), bonds(), condensing(50), switched(), used_up()]
    return [*of_kernels, golovin(300), steep(), *of_processes, narrow(1.1), far_percentile()]


def settings() -> Iterator[Known]:
    """Good settings and bad ones."""
    for known, particles in itertools.product([constant(30), additive(3), multiplicative(0.8)], (50, 500, 20_000)):
        yield known.with_(particles=particles)
        yield known.with_("tangent", particles=particles, grid=4)
    for known, epsilon in itertools.product([additive(1.5), steep(), losing(0.5), fed()], (0.02, 0.2, 0.6)):
        yield known.with_(Method(epsilon=epsilon), particles=20_000)
    for known, grid in itertools.product([golovin(2000), tail(40), chains(), bonds(), condensing(65)], (1, 2, 8, 32)):
        yield known.with_("solve", grid=grid)
        yield known.with_(grid=grid, particles=20_000)
    for known, grid in itertools.product([narrow(1.1), far_percentile(), whole_median(), used_up(), band()], (2, 32)):
        yield known.with_("solve", grid=grid)
        yield known.with_(grid=grid, particles=20_000)
    for known in (narrow(1.6), far_percentile(), used_up()):
        yield known.with_("tangent", particles=2000)
    for epsilon in (0.02, 0.6):
        yield switched().with_(Method(epsilon=epsilon), particles=20_000)
    for grid in (2, 8, 32):
        yield evaporation().with_("solve", grid=grid)
    yield additive(3, factor=1000).with_(particles=200)
    yield golovin(3600).with_(particles=2000, grid=8)
    yield losing(0).with_(particles=20_000)
    yield losing(0).with_("tangent")
