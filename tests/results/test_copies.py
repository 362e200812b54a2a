"""Answers of every kind survive pickle and deepcopy, as multiprocessing and caches need."""

import copy
import pickle
import subprocess
import sys

import pytest

import gpucoag
from gpucoag import Breakup, Growth, Loss, Problem, Source

WHOLE = Problem("additive", [0.2, 0.4], 50)
ON_GRID = WHOLE.replace(grid=2)
WITH_EVERYTHING = Problem(
    "a * flow(t) * v * (1 + x * y)^(0.1 * t)",
    [0.2, 0.4],
    50,
    params={"a": 1},
    grid=2,
    weighting=0.5,
    tables={"flow(t)": {"arguments": [[0, 1]], "values": [1, 2]}},
    variables={"v": {"start": 1, "rate": "-v"}},
    processes=[Source(1, 2), Loss("0.1 * x"), Growth(1, 1), Breakup(0.2)],
)
PHYSICAL = Problem(
    "fuchs",
    ["1min"],
    50,
    grid=2,
    wrt=["temperature"],
    components={"salt": "2g/cm^3", "soot": "2g/cm^3"},
    initial=[f"lognormal:median=50nm,gsd=1.3,number=1e6/cm^3,{name}=1" for name in ("salt", "soot")],
)
LONG_FORMULA = WHOLE.replace(kernel="a * (x + y" + "+0.5" * 280 + ")", params={"a": 1})


def run(problem, method=None, **options):
    return gpucoag.run(problem, method, replicas=2, seed=1, compute="numpy", finite=not problem.weighting, **options)


def loaded(answer, folder):
    answer.save(folder / "answer.nc")
    return gpucoag.load(folder / "answer.nc")


ANSWERS = {
    "run on whole sizes": lambda _: run(WHOLE, keep_replicas=True),
    "run on a grid": lambda _: run(ON_GRID, "tangent"),
    "run with everything": lambda _: run(WITH_EVERYTHING),
    "run with components": lambda _: run(PHYSICAL.replace(fraction_map="soot")),
    "run with errors": lambda _: gpucoag.measure_errors(run(ON_GRID)),
    "loaded run": lambda folder: loaded(run(ON_GRID), folder),
    "run with a long formula": lambda _: run(LONG_FORMULA),
    "solution with everything": lambda _: gpucoag.solve(WITH_EVERYTHING),
    "solution with components": lambda _: gpucoag.solve(PHYSICAL.replace(kernel="liquid")),
    "solution with errors": lambda _: gpucoag.measure_errors(gpucoag.solve(ON_GRID)),
    "loaded solution": lambda folder: loaded(gpucoag.solve(WITH_EVERYTHING), folder),
}


@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
@pytest.mark.parametrize("kind", ANSWERS)
def test_copies_give_the_same_numbers_before_and_after_reading(kind, tmp_path):
    answer = ANSWERS[kind](tmp_path)
    copies = [pickle.loads(pickle.dumps(answer)), copy.deepcopy(answer)]
    dataset = answer.to_xarray()
    copies += [pickle.loads(pickle.dumps(answer)), copy.deepcopy(answer)]
    for copied in copies:
        assert copied.to_xarray().identical(dataset)


@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
def test_an_extrapolation_and_a_sweep_can_be_pickled():
    extrapolation = gpucoag.extrapolate(ON_GRID, replicas=2, seed=1, compute="numpy")
    assert pickle.loads(pickle.dumps(extrapolation)).bias.to_xarray().identical(extrapolation.bias.to_xarray())
    sweep = gpucoag.sweep(ON_GRID, "lam", [1, 2])
    assert pickle.loads(pickle.dumps(sweep)).to_xarray().identical(sweep.to_xarray())


def test_an_error_keeps_its_result_on_the_way_from_another_process():
    result = run(ON_GRID)
    for error in (gpucoag.SaveError("The disk is full.", result), gpucoag.Interrupted(result, 2)):
        copied = pickle.loads(pickle.dumps(error))
        assert (str(copied), copied.result.replicas) == (str(error), 2)


@pytest.mark.slow
def test_another_process_can_go_on_with_a_pickled_result(tmp_path):
    result = run(WITH_EVERYTHING)
    code = """
import pickle, sys, gpucoag
result = pickle.load(sys.stdin.buffer)
result.majorant()
more = gpucoag.run(result.problem, replicas=1, first_replica=2, seed=1, compute="numpy")
gpucoag.merge([result, more]).save(sys.argv[1])
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "all.nc"], input=pickle.dumps(result), check=True)
    whole = gpucoag.run(WITH_EVERYTHING, replicas=3, seed=1, compute="numpy")
    assert (gpucoag.load(tmp_path / "all.nc").observables["moment2"].mean == whole.observables["moment2"].mean).all()
