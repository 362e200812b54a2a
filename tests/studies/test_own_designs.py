import itertools
import warnings

import numpy as np
import pytest

import gpucoag
from gpucoag.backends.engine import Engine
from gpucoag.posing.problem import model_of
from gpucoag.studies import study as entry
from gpucoag.studies import workbench
from gpucoag.studies.times import default_times
from tests.support.checks import assert_within_errors

SMALL = {"particles": 50, "times": [0.5], "replicas": 200, "compute": "cpu"}


@pytest.fixture
def unsaved(monkeypatch):
    """Writing three figures takes longer than these studies do."""
    monkeypatch.setattr(entry, "save", lambda figure, path: None)


@pytest.fixture
def simulated(monkeypatch):
    """The methods of the groups of replicas that were simulated."""
    methods, run_job = [], workbench.run_job
    monkeypatch.setattr(workbench, "run_job", lambda job, *rest: methods.append(job.method.name) or run_job(job, *rest))
    return methods


@pytest.mark.slow
def test_the_variance_of_an_observable_at_several_steps_is_the_exact_one(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # t = 0 has nothing to draw on a logarithmic axis
        study = gpucoag.study(
            "variance",
            tmp_path,
            problem=gpucoag.Problem("additive", [0, 1], 10),
            particles=50,
            replicas=20_000,
            epsilon=[0.1, 0.4],
            measure="moment0",
            methods=["independent"],
        )
    rows = [row for row in study.rows if row["time"] == 1]
    assert [(row["epsilon"], row["replicas"]) for row in rows] == [(0.1, 20_000), (0.4, 20_000)]
    for row in rows:
        # Each system has 1 + Binomial(N - 1, exp(-λt)) particles.
        chances = np.exp(-(1 + row["epsilon"] * np.array([0.5, -0.5])))
        exact = 49 * (chances * (1 - chances)).sum() / (50 * row["epsilon"]) ** 2
        assert_within_errors(row["total_variance"], exact, row["standard_error"])
    starts = [path.read_bytes()[:4] for path in study.figures]
    assert starts == [b"\x89PNG", b"%PDF", b"<?xm"]


@pytest.mark.slow
def test_an_observable_converges_as_its_exact_law_does(tmp_path, unsaved):
    study = gpucoag.study(
        "convergence", tmp_path, particles=[4, 8], times=[1], replicas=100_000, measure="moment0", methods=["tangent"]
    )
    for row in study.rows:  # the number is (1 + (N - 1) exp(-λt))/N
        assert_within_errors(row["c_tot"], np.exp(-1) / row["particles"], row["standard_error"])


@pytest.mark.slow
def test_efficiency_sums_the_engines_clocks_over_batches_and_threads(tmp_path, monkeypatch, unsaved):
    ticks = {}
    monkeypatch.setattr(Engine, "clock", lambda engine: next(ticks.setdefault(id(engine), itertools.count())))
    compute = gpucoag.Compute("cpu", threads=2, batch_size=1)
    study = gpucoag.study("efficiency", tmp_path, **SMALL | {"compute": compute}, epsilon=0.2, methods=["single"])
    assert [row["seconds_per_replica"] for row in study.rows] == [1, 1]


@pytest.mark.slow
def test_efficiency_reuses_only_runs_that_were_timed_together(tmp_path, simulated, unsaved):
    def methods_run_for(method):
        simulated.clear()
        gpucoag.study("efficiency", tmp_path, **SMALL, epsilon=0.2, methods=[method])
        return set(simulated)

    assert methods_run_for("single") == {"single", "double"}
    assert methods_run_for("single") == set()
    assert methods_run_for("independent") == {"independent", "double"}
    assert methods_run_for("single") == {"single", "double"}


@pytest.mark.slow
def test_an_older_folder_serves_for_what_it_holds(tmp_path, simulated, unsaved):
    options = SMALL | {"epsilon": 0.2, "methods": ["double"]}
    first = gpucoag.study("variance", tmp_path, **options)
    (path,) = (tmp_path / "runs").iterdir()

    def methods_run_for(name, **changes):
        with np.load(path) as file:
            older = {key: file[key] for key in ("replicas", "total_variance", "seconds", "sizes", "mean")}
            older["standard_error"] = file["standard_error"]
        np.savez(path, **older)
        simulated.clear()
        return gpucoag.study(name, tmp_path, **options, **changes), set(simulated)

    again, methods = methods_run_for("variance")
    assert (again.rows, methods) == (first.rows, set())
    assert methods_run_for("variance", measure="moment2")[1] == {"double"}
    with pytest.warns(gpucoag.GpucoagWarning, match="timed by the wall clock"):
        assert methods_run_for("efficiency")[1] == {"double"}


def test_default_times_follow_the_half_life():
    def times(kernel, **arguments):
        return list(default_times(model_of(gpucoag.Problem(kernel, [1], 1000, **arguments)), [0.5, 2]))

    assert times("additive") == times("soot") == [0.5, 2]
    assert times("constant", params={"lam": 1000}) == ["0.001", "0.004"]
    # Brownian coagulation at 100 nm has K near 1.4e-15 m³/s, so 2/(nK) is about 4 h.
    assert times("fuchs", initial="monodisperse:size=100nm,number=1e5/cm^3") == ["2h", "8h"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("variance", {"measure": "moment9"}, "observable to measure"),
        ("variance", {"replicas": 5}, "replicas L"),
        ("distribution", {"measure": "moment0"}, "is by size"),
        ("epsilon", {"measure": "largest", "observe": ["largest"]}, "solver cannot give largest"),
        ("epsilon", {"epsilon": [0.1, 5]}, "At ε = 5"),
        ("convergence", {"exact_sizes": True, "grid": 8}, "exact sizes"),
    ],
)
def test_a_study_that_cannot_be_made_says_why(tmp_path, name, options, message):
    with pytest.raises(gpucoag.InputError, match=message):
        gpucoag.study(name, tmp_path, **options)


def test_a_distribution_with_no_reference_does_not_advise_a_run(tmp_path, unsaved):
    start = ["monodisperse:size=1,a=1", "monodisperse:size=1,b=1"]
    problem = gpucoag.Problem("lam*(1 + a(x)*a(y))", [0.1], initial=start, components=["a", "b"], params={"lam": 1})
    with pytest.warns(gpucoag.GpucoagWarning, match=r"cannot follow this problem\. The run is shown alone"):
        gpucoag.study("distribution", tmp_path, problem=problem, particles=20, replicas=20, compute="numpy")
