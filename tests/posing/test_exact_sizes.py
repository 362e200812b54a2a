"""Which problems have exact sizes, and that stored ones keep their kind."""

import json
import shutil
import warnings

import pytest

import gpucoag
from gpucoag import Condensation, Growth, InputError, Loss, Output, Problem, Source
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of, problem_of
from tests.support.checks import ROOT

# The problem of the stored run, which a release wrote before there were exact sizes.
HOPPING = """
kernel = "1e-15"
shape = "sphere"
components = { so4 = "1770kg/m^3", bc = "1800kg/m^3" }
initial = "lognormal:median=60nm,gsd=1.3,number=1000/cm^3,bc=1"
times = ["1h"]
grid = 2
particles = 50
observe = ["bare = so4(x) == 0"]
channels = ["10nm", "1um"]
processes = [{ kind = "growth", component = "so4", rate = "50/s", step = "0.09nm^3" }]
"""
BARE_AT_8_REPLICAS = 692_500_000  # by that release
MIXED = {"components": ["a", "b"], "initial": "monodisperse:size=2000,a=1"}
VARIABLE = {"c": {"start": 1, "rate": "-c"}}


@pytest.fixture
def hopping(tmp_path):
    (tmp_path / "hop.toml").write_text(HOPPING)
    shutil.copy(ROOT / "tests/data/hopping-growth.nc", tmp_path / "hop.nc")
    return Problem.from_file(tmp_path / "hop.toml")


@pytest.mark.parametrize(
    ("kernel", "arguments", "is_exact"),
    [
        ("1", {}, False),
        ("1", {"exact_sizes": True}, True),
        ("1", {"properties": {"age": {"start": 0, "rate": 1}}}, True),
        ("1", {"processes": [Condensation(1)]}, True),
        ("1", {"processes": [Growth(1, 1e-6)]}, False),
        ("1", {**MIXED, "processes": [Growth(1, 1, component="b")]}, True),
        ("1", {**MIXED, "processes": [Growth(1, 1, component="b")], "exact_sizes": False}, False),
        ("1", {**MIXED, "processes": [Growth(1, 3, component="b")]}, False),
        ("1", {**MIXED, "processes": [Growth(1, 1, component="b"), Source(1, "monodisperse:size=5,b=1")]}, False),
        ("moment0", MIXED, False),
        ("c*(a(x) + a(y))", {**MIXED, "variables": VARIABLE}, False),
        ("c + a(x) + a(y)", {**MIXED, "variables": VARIABLE}, True),
        ("moment0*(a(x) + a(y))", MIXED, True),
        ("pure", {**MIXED, "observe": "pure = b(x) == 0"}, True),
        ("c", {**MIXED, "variables": {"c": {"start": 1, "rate": "-a"}}}, True),
    ],
)
def test_the_kind_of_sizes_follows_the_features_and_is_stored(kernel, arguments, is_exact):
    model = model_of(Problem(kernel, [1], **arguments))
    description = json.loads(json.dumps(describe(model)))
    assert description.get("exact_sizes", False) == is_exact
    for copy in (model, rebuild_model(description), model.with_grid(2), model_of(problem_of(model).replace(times=2))):
        assert copy.has_exact_sizes == is_exact


def test_a_stored_problem_may_gain_properties():
    stored = problem_of(rebuild_model(describe(model_of(Problem("1", [1])))))
    assert model_of(stored.replace(properties={"age": {"start": 0}})).has_exact_sizes


def test_drifts_come_last_and_keep_their_accounts():
    processes = [
        Growth(2, -1, component="b", name="tiny"),
        Source(1, "monodisperse:size=4000,b=1"),
        Growth(1, 500, component="b", name="large"),
        Loss(1),
    ]
    model = model_of(Problem("1", [1], processes=processes, **MIXED))
    assert [process.name for process in model.processes] == ["large", "loss", "source", "tiny"]
    assert [process.drift is not None for process in model.processes] == [False, False, False, True]
    for name, account in model.observables.accounts.items():
        assert name == f"{model.processes[account.process].name}_{account.entry}"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"properties": {"q": {"start": 0}}, "exact_sizes": False}, "with properties needs exact sizes"),
        ({"exact_sizes": "yes"}, "true or false"),
        ({"passes": 10}, "Only a run with exact sizes has passes"),
        ({"exact_sizes": True, "passes": 0.5}, "number of passes"),
    ],
)
def test_settings_that_cannot_hold_are_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Problem("1", [1], **arguments)


def test_feedback_within_a_kernel_needs_exact_sizes():
    with pytest.raises(InputError, match="exact_sizes = true"):
        Problem("c + x + y", [1], variables=VARIABLE)
    problem = Problem("c + x + y", [1], variables=VARIABLE, exact_sizes=True)
    with pytest.raises(InputError, match="Use run"):
        gpucoag.solve(problem)


@pytest.mark.parametrize("task", [Task.TANGENT_METHOD, Task.EXACT_CHAIN])
def test_some_tasks_need_rounded_sizes(task):
    assert capabilities.supports(model_of(Problem("1", [1], grid=8)), task)
    assert not capabilities.supports(model_of(Problem("1", [1], exact_sizes=True)), task)


def test_a_stated_majorant_does_not_stop_a_problem_that_now_has_exact_sizes():
    problem = Problem("1", [1], 4, processes=[Growth(100, step=1, component="b")], **MIXED)
    options = {"replicas": 2, "seed": 1, "compute": "numpy"}
    with pytest.warns(gpucoag.GpucoagWarning) as caught:
        stated = gpucoag.run(problem, gpucoag.Method("plain", majorant="2"), **options)
    with warnings.catch_warnings(action="ignore"):  # that N is small
        fitted = gpucoag.run(problem, "plain", **options)
    assert any("has no effect" in str(warning.message) for warning in caught)
    assert stated.observables["b"].mean == fitted.observables["b"].mean > 0


def test_the_solver_takes_tiny_steps_as_it_did(hopping):
    """The number is that of the release before exact sizes."""
    solution = gpucoag.solve(hopping.replace(observe=[]))
    assert solution.observables["so4"] == pytest.approx(2.801246832152283e-11, rel=1e-6, abs=0)


def test_a_run_that_began_with_hops_resumes_with_them(hopping, tmp_path):
    assert model_of(hopping).has_exact_sizes
    output = Output(tmp_path / "hop.nc", resume=True)
    with pytest.raises(InputError, match=r"Cannot resume.*exact.sizes"):
        gpucoag.run(hopping.replace(exact_sizes=True), replicas=8, out=output)
    result = gpucoag.run(hopping, replicas=8, compute="numpy", out=output, finite=True)
    assert result.observables["bare"].mean == pytest.approx(BARE_AT_8_REPLICAS)


@pytest.mark.parametrize("line", ["run hop.toml --out hop.nc --resume", "run --resume hop.nc"])
def test_the_command_resumes_with_hops_too(hopping, command, line):
    command(f"{line} -L 8 --backend numpy --finite --no-errors")
    assert gpucoag.load("hop.nc").observables["bare"].mean == pytest.approx(BARE_AT_8_REPLICAS)


def test_a_sweep_that_began_with_hops_goes_on_with_them(hopping):
    problem = hopping.replace(kernel="k", params={"k": 1e-15}, observe=[])
    earlier = gpucoag.sweep(problem.replace(exact_sizes=False), "k", [1e-15])
    resumed = gpucoag.sweep(problem, "k", [1e-15, 2e-15], resume=earlier)
    assert not model_of(resumed.answers[1].problem).has_exact_sizes
