"""Any two features go through run, solve, fit and a sweep together: each answers rightly, or raises InputError."""

import itertools
import warnings

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Condensation, Growth, InputError, Loss, Problem, Sintering, Source

TIMES = [0.25, 0.5]
PARTICLES = 400
REPLICAS = 30
TYPICAL_VOLUME = 5e-22  # m³, of a particle of 100 nm


class Draft:
    """A problem's arguments. Formulas use `scaled(x)` and `elapsed`, which are pure numbers in any problem."""

    def __init__(self):
        self.kernel = ["a"]
        self.is_physical = False
        self.has_components = False
        self.has_source = False
        self.has_growth = False
        self.has_condensation = False
        self.arguments = {"params": {"a": 1.0}, "observe": [], "derive": {}, "processes": [], "wrt": ["a"]}

    @property
    def typical_mass(self):
        return 1000 * TYPICAL_VOLUME if self.is_physical else 1

    def problem(self):
        arguments = dict(self.arguments)
        arguments["define"] = {"scaled(x)": f"x/{TYPICAL_VOLUME if self.is_physical else 1}"}
        arguments["define"]["elapsed"] = "t/1s" if self.is_physical else "t"
        mode = "monodisperse:size=1"
        if self.is_physical:
            mode = "lognormal:median=100nm,gsd=1.2"
            arguments = {"shape": "sphere", **arguments, "concentration": "1/m^3", "grid": 2}
        arguments["initial"] = mode
        if self.has_components:
            arguments["components"] = {"p": "1000kg/m^3", "q": "1500kg/m^3"} if self.is_physical else ["p", "q"]
            arguments["initial"] = [f"{mode},weight=0.3,p=1", f"{mode},weight=0.7,q=1"]
            arguments["grid"] = 2
        processes = list(arguments["processes"])
        if self.has_source:
            processes.append(Source("0.3", size=f"{mode},p=1" if self.has_components else mode))
        component = {"component": "p"} if self.has_components else {}
        if self.has_growth:
            processes.append(Growth("0.5", step=TYPICAL_VOLUME if self.is_physical else 1, **component))
        if self.has_condensation:
            processes.append(Condensation("uptake*steam*cbrt(scaled(x))", vapour="steam", **component))
            arguments["params"] = {**arguments["params"], "uptake": 2}
            arguments["variables"] = {**arguments.get("variables", {}), "steam": {"start": self.typical_mass}}
        arguments["processes"] = processes
        if arguments.get("bins") and self.is_physical:
            arguments["bins"] = ["50nm", "120nm", "inf"]
        return Problem("*".join(self.kernel), TIMES, PARTICLES, **arguments)


def grid(draft):
    draft.arguments["grid"] = 2


def physical(draft):
    draft.is_physical = True


def weights(draft):
    draft.arguments.update(weighting=0.5, grid=2)


def components(draft):
    draft.has_components = True


def mixed_rate(draft):
    draft.has_components = True
    draft.kernel.append("(1 + 0.2*p(x)/(p(x) + q(x)) + 0.2*p(y)/(p(y) + q(y)))")


def source(draft):
    draft.has_source = True


def growth(draft):
    draft.has_growth = True


def loss(draft):
    draft.arguments["processes"].append(Loss("0.3/cbrt(scaled(x))"))


def breakup(draft):
    draft.arguments["processes"].append(Breakup("0.3*(scaled(x) > 1.9)"))


def time_factor(draft):
    draft.arguments["time_factor"] = "1 + elapsed"


def gas(draft):
    draft.arguments["gas_density"] = "1/(1 + a*elapsed)"


def varying_rate(draft):
    draft.kernel.append("(1 + elapsed/(scaled(x) + scaled(y)))")
    draft.arguments["grid"] = 2


def table(draft):
    draft.kernel.append("logged(t)")
    draft.arguments["tables"] = {"logged(t)": ([0, 0.3, 1], [1, 1.5, 0.8])}


def variable(draft):
    draft.kernel.append("level")
    draft.arguments.update(variables={"level": {"start": 1, "rate": "-0.5*level"}}, grid=2)


def feedback_sum(draft):
    draft.kernel.append("(0.5 + 0.5*moment0)")
    draft.arguments["grid"] = 2


def bins(draft):
    draft.arguments["bins"] = [1, 2, "inf"]


def derived(draft):
    draft.arguments["derive"]["mean_size"] = "moment1/moment0"


def largest(draft):
    draft.arguments["observe"].append("largest")


def probability(draft):
    draft.arguments["derive"]["is_sparse"] = "moment0 < 0.8"


def mixing_observable(draft):
    draft.has_components = True
    draft.arguments["observe"].append("mixed = p(x)*q(x) > 0")


def derived_from_chi(draft):
    draft.has_components = True
    draft.arguments["derive"]["twice_chi"] = "2*chi"


def fraction_map(draft):
    draft.has_components = True
    draft.arguments["fraction_map"] = "p"


def array_parameter(draft):
    draft.kernel.append("(w[0] + w[1])")
    draft.arguments["params"]["w"] = [0.25, 0.75]


# The solver takes every pair of these.
SOLVABLE = [
    *(grid, physical, weights, components, source, growth, loss, breakup, time_factor, varying_rate, table, variable),
    *(feedback_sum, bins, derived, array_parameter, gas),
]
BEYOND_THE_SOLVER = [mixed_rate, largest, probability, mixing_observable, derived_from_chi, fraction_map]
QUICK_PAIRS = [(components, derived), (derived_from_chi, loss), (largest, weights), (mixed_rate, feedback_sum)]


def answer_or_refusal(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except InputError:
        return None


def number(solution):
    return solution.observables["moment0"]


def check_pair(first, second):
    draft = Draft()
    first(draft)
    second(draft)
    is_solvable = first in SOLVABLE and second in SOLVABLE
    problem = answer_or_refusal(draft.problem)
    if problem is None:
        assert not is_solvable
        return
    solution = answer_or_refusal(gpucoag.solve, problem, hops=True)
    assert (solution is not None) == is_solvable

    for method in ("double", "tangent"):
        result = answer_or_refusal(gpucoag.run, problem, method, replicas=REPLICAS, seed=1, compute="numpy")
        if solution and (method == "double" or not draft.has_components):
            estimate = result.observables["moment0"]
            finite_size_bias = 2 / PARTICLES
            assert np.all(abs(estimate.mean - number(solution)) < 5 * estimate.standard_error + finite_size_bias)

    sweep = answer_or_refusal(gpucoag.sweep, problem, "a", [1.3])
    assert (sweep is not None) == is_solvable
    data = {"time": TIMES, "moment0": number(sweep.answers[0]) if sweep else [0.9, 0.8]}
    fit = answer_or_refusal(gpucoag.fit, problem, data, uncertainty="1%")
    if is_solvable:
        assert fit.params["a"] == pytest.approx(1.3, rel=1e-3)


def all_pairs():
    for pair in itertools.combinations(SOLVABLE + BEYOND_THE_SOLVER, 2):
        is_quick = pair in QUICK_PAIRS or pair[::-1] in QUICK_PAIRS
        name = "-".join(feature.__name__ for feature in pair)
        yield pytest.param(*pair, id=name, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("first", "second"), list(all_pairs()))
def test_a_pair_of_features_is_answered_or_refused(first, second):
    with warnings.catch_warnings(action="ignore", category=gpucoag.GpucoagWarning):
        check_pair(first, second)


def properties(draft):
    """They leave the kernel as it is: an age is never negative, and aggregates that coalesce at once stay spheres."""
    draft.arguments["properties"] = {"age": {"start": 0, "rate": "scaled(x)"}}
    draft.kernel.append("(age(x) + age(y) >= 0)")
    if draft.is_physical:
        draft.arguments["shape"] = "aggregate"
        draft.arguments["processes"].append(Sintering(0))
        draft.kernel.append("(primaries(x) + primaries(y))/2")


def condensation(draft):
    draft.has_condensation = True


# A run with exact sizes begins with a pilot, which is too slow for every pair. So particles that change meet the other
# features in groups. Each group has those that the solver takes, and then those beyond it.
GROUPS = {
    "processes": ([weights, source, loss, breakup, time_factor, gas, bins], []),
    "components": ([components, growth, table, variable, derived, array_parameter], [mixing_observable, fraction_map]),
    "feedback": ([physical, source, varying_rate, feedback_sum, gas], [largest, probability]),
    "composition": ([physical, weights, components, loss, growth], [mixed_rate, derived_from_chi]),
}


def drafted(*features):
    draft = Draft()
    for feature in features:
        feature(draft)
    return draft.problem()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("changing", [properties, condensation])
def test_particles_that_change_work_with_the_other_features(changing, group):
    solvable, beyond_the_solver = GROUPS[group]
    problem = drafted(*solvable, *beyond_the_solver, changing)
    with pytest.raises(InputError, match="--method double"):
        gpucoag.run(problem, "tangent")
    if beyond_the_solver or changing is properties:
        with pytest.raises(InputError):
            gpucoag.solve(problem)

    twin = drafted(*solvable) if changing is properties else drafted(*solvable, changing)
    most = least = number(gpucoag.solve(twin.replace(grid=4)))
    if mixed_rate in beyond_the_solver:  # its factor lies between 1 and 1.4
        least = number(gpucoag.solve(twin.replace(grid=4, params={"a": 1.4})))
    estimate = gpucoag.run(problem, "double", replicas=REPLICAS, seed=1, compute="numpy").observables["moment0"]
    allowance = 5 * estimate.standard_error + 2 / PARTICLES
    assert np.all(least - allowance < estimate.mean)
    assert np.all(estimate.mean < most + allowance)
