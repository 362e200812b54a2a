"""Every public object behaves as Python's tools expect: `repr`, `hasattr`, `dir`, completion, `copy` and `pickle`.

The walk starts from one example of each public class, and follows all attributes. A new class fails the first test
until it has an example here, or until an attribute of one leads to it.
"""

import copy
import inspect
import pickle
import rlcompleter
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import InputError, Problem, reference

LONGEST_REPR = 300
DATA = Path(__file__).parent / "data"

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def small_problem(**changes):
    return Problem("additive", [0.1, 0.2], 4).replace(**changes)


def run(problem, method="double", **settings):
    return gpucoag.run(problem, method, replicas=4, seed=1, compute="numpy", **settings)


def settings():
    many = {f"w[{index}]": 0.1 for index in range(1000)}
    return [
        gpucoag.Method(epsilon=many),
        gpucoag.Compute("cpu", threads=2),
        gpucoag.Output("run.nc"),
        gpucoag.Target(seconds=1),
        gpucoag.Source(1, size=dict.fromkeys(range(1, 1000), 1)),
        gpucoag.Loss("wall"),
        gpucoag.Growth("x", 1),
        gpucoag.Breakup("x"),
        gpucoag.Condensation("uptake(x)"),
        gpucoag.Sintering("1s"),
        gpucoag.Experiment(xarray.Dataset({"number": ("size", np.ones(1000))})),
        Problem("additive", np.linspace(1, 2, 500), 4),
        Problem("fuchs", ["1s"]),  # which has no start
    ]


def runs():
    uncertain = small_problem(param_errors={"lam": "10%"})
    result = run(uncertain, keep_replicas=True)
    return [
        result,
        result.errors("moment0"),
        result.majorant(),
        gpucoag.compare(result),
        run(uncertain, "plain"),
        run(small_problem(), "tangent"),
        run(small_problem(grid=2, weighting=0.5, particles=32)),
        gpucoag.load(DATA / "format-4.nc"),
        gpucoag.extrapolate(small_problem(particles=64), replicas=4, seed=1, compute="numpy"),
        gpucoag.Study(rows=[{"variance": 1.0}] * 100, findings=[], files=[Path("variance.csv")], seconds=1),
    ]


def solutions():
    problem = small_problem(grid=2)
    solution = gpucoag.solve(problem, influence="moment0")
    mixed = Problem(
        "1e-15m^3/1s",
        ["1s"],
        shape="sphere",
        initial="lognormal:median=50nm,gsd=1.3,number=1e4/cm^3,salt=1",
        components={"salt": "2g/cm^3", "oil": "1g/cm^3"},
        grid=2,
    )
    return [
        solution,
        gpucoag.solve(mixed),
        gpucoag.Sweep("lam", (solution, solution)),
        gpucoag.gradient(problem, "moment0"),
        gpucoag.Function(problem, inputs=["lam"], outputs=["moment0"]),
    ]


def fit():
    times = np.linspace(0.1, 1, 6)
    sizes = np.arange(2, 6)
    problem = Problem(
        "0",
        times,
        initial=dict.fromkeys(sizes.tolist(), 10),
        concentration=len(sizes),
        curves={"wall(s)": {"over": [2, 5], "nodes": 3, "value": 0.3}},
        processes=[gpucoag.Loss("wall(x)")],
        wrt=["wall"],
        grid=4,
    )
    scans = np.exp(-np.outer(times, 1 / sizes))
    data = xarray.Dataset(
        {"number": (("time", "size"), scans)}, {"time": times, "size": sizes}, {"is_concentration": 1}
    )
    return gpucoag.fit(problem, data, uncertainty=0.01)


def references():
    return [
        reference.additive(np.arange(1, 100), 1.0),
        reference.MasterEquation(small_problem()),
        reference.LabelledChain(small_problem()),
        reference.limit_system(small_problem(), max_size=8),
    ]


def is_ours(value):
    return type(value).__module__.startswith("gpucoag") and not isinstance(value, dict)


def reachable(value, seen):
    """Yields the package's objects that public attributes lead to. `seen` keeps them alive, so that ids stay apart."""
    if id(value) in seen:
        return
    seen[id(value)] = value
    if is_ours(value):
        yield value
        children = [member for name, member in inspect.getmembers(value) if not name.startswith("_")]
    elif isinstance(value, Mapping):
        children = list(value.values())[:2]
    elif isinstance(value, list | tuple):
        children = value[:2]
    else:
        return
    for child in children:
        yield from reachable(child, seen)


@pytest.fixture(scope="module")
def objects():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpucoag.GpucoagWarning)
        seen = {}
        examples = [*settings(), *runs(), *solutions(), fit(), *references()]
        return [value for example in examples for value in reachable(example, seen)]


def public_classes():
    members = [getattr(module, name) for module in (gpucoag, reference) for name in module.__all__]
    return {member for member in members if inspect.isclass(member)}


@pytest.mark.slow
def test_the_walk_meets_every_public_class(objects):
    classes = {member for member in public_classes() if not issubclass(member, BaseException)}
    assert classes - {type(value) for value in objects} == set()


@pytest.mark.slow
def test_a_repr_is_one_short_line_that_names_the_class(objects):
    for value in objects:
        text = repr(value)
        assert text.lstrip("<").startswith(type(value).__name__), text
        assert len(text) <= LONGEST_REPR, text
        assert "\n" not in text
        assert " at 0x" not in text


@pytest.mark.slow
def test_hasattr_and_completion_never_raise(objects):
    for value in objects:
        names = [name for name in dir(value) if hasattr(value, name)]
        assert not hasattr(value, "no_such_attribute")
        completions = rlcompleter.Completer({"value": value}).attr_matches("value.")
        assert len(completions) >= len([name for name in names if not name.startswith("_")]) > 0


@pytest.mark.slow
def test_objects_and_their_attributes_can_be_copied_and_pickled(objects):
    for value in objects:
        for twin in (copy.copy(value), copy.deepcopy(value), pickle.loads(pickle.dumps(value))):
            assert repr(twin) == repr(value)
        for name, member in inspect.getmembers(value):
            if not name.startswith("_") and not callable(member) and not is_ours(member):
                pickle.dumps(member)


def test_a_refused_attribute_is_still_an_input_error_with_its_reason():
    result = run(small_problem())
    assert getattr(result, "density", None) is None
    with pytest.raises(InputError, match="runs no system at λ itself") as refusal:
        _ = result.density
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_a_repr_of_settings_makes_them_again():
    for setting in (gpucoag.Method(), gpucoag.Method("single", cleanup=False), gpucoag.Loss("a*x", name="wall")):
        assert eval(repr(setting), {"Method": gpucoag.Method, "Loss": gpucoag.Loss}) == setting


def test_a_problems_values_cannot_be_changed():
    for params in (small_problem().params, copy.deepcopy(small_problem().params)):
        assert params == {"lam": 1}
        with pytest.raises(TypeError, match="replace"):
            params["lam"] = 2
