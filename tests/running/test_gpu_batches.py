"""How many replicas an emulated H100 gets at once, and what the user is told of it."""

import logging
import sys
import tracemalloc

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Problem
from gpucoag.backends import cuda_engine, device_values
from gpucoag.running.handover import local_pool
from tests.support.checks import EXAMPLES, assert_same_counts, job_for
from tests.support.fake_cupy import FakeCupy

MULTIPROCESSORS = 132
WAVE = 32 * MULTIPROCESSORS


@pytest.fixture
def h100(monkeypatch):
    double = FakeCupy(devices=1, multiprocessors=MULTIPROCESSORS)
    double.capacity = double.reported_capacity = 80 * 10**9
    double.finds_races = False
    monkeypatch.setitem(sys.modules, "cupy", double)
    return double


def first_batch(problem, replicas):
    pool = local_pool(job_for(problem, None), Compute(layout="warp"), False, replicas)
    try:
        return pool.next_size(replicas, 0)
    finally:
        pool.close()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_fills_the_card(path, h100):
    problem = Problem.from_file(path)
    if path.stem == "chamber":
        problem = problem.replace(initial="lognormal:median=100nm,gsd=1.6", concentration="1e5/cm^3", wrt="df")
    assert WAVE <= first_batch(problem, 20_000) < 2 * WAVE


def test_a_few_replicas_more_join_the_batch(h100):
    assert first_batch(Problem("soot", [1], 1000), WAVE + 50) == WAVE + 50


def test_large_replicas_fill_the_memory(h100):
    problem = Problem.from_file(EXAMPLES / "mixing.toml").replace(particles=10**6)
    record_bytes = 10**6 * 2 * 2 * 8  # particles, systems, components
    batch = first_batch(problem, 10**6)
    assert batch < WAVE
    assert 0.3 < batch * record_bytes / (cuda_engine.MEMORY_SHARE * 80e9) < 1


@pytest.mark.slow
def test_the_hosts_memory_does_not_grow_with_the_batch(h100, monkeypatch):
    """The double's own arrays stand for the card's memory, so they are taken off."""
    monkeypatch.setattr(device_values, "CHUNK_VALUES", 2**14)
    problem = Problem("soot", np.linspace(0.01, 1, 400), 4, observe=[f"x**0.{digit}" for digit in range(1, 8)])
    beside_card = []

    def after_launch(*_):
        beside_card[-1] = max(beside_card[-1], tracemalloc.get_traced_memory()[0] - h100.used[0])

    method = gpucoag.Method(epsilon=2)  # so that even few replicas make every sum a long integer
    gpucoag.run(problem, method, replicas=1, seed=1, compute=Compute(layout="thread"))
    h100.after_launch = after_launch
    for replicas in (32, 320):
        beside_card.append(0)
        tracemalloc.start()
        try:
            gpucoag.run(problem, method, replicas=replicas, seed=1, compute=Compute(layout="thread"))
        finally:
            tracemalloc.stop()
    value_bytes = 400 * 3 * 10 * 8
    assert beside_card[1] - beside_card[0] < 0.05 * (320 - 32) * value_bytes


def test_the_json_gives_the_batch_and_a_file_keeps_it(command, cupy_double):
    line = "run --kernel soot --times 1 -N 20 -L 70 --finite --no-errors --json"
    assert command(f"{line} --layout thread --out run.nc")["batch"] == 70
    assert command("show run.nc --no-errors --json")["batch"] == 70
    assert command(f"{line} --layout thread --batch-size 35")["batch"] == 35
    assert command(f"{line} --backend cpu --threads 1 --batch-size 10")["batch"] == 10


def test_the_batch_is_what_ran_after_memory_ran_out(command, cupy_double):
    def refuse_large_batches(name, arguments):
        if name == "start_replicas" and arguments[0]["replicas"] > 20:
            raise cupy_double.cuda.memory.OutOfMemoryError

    cupy_double.before_launch = refuse_large_batches
    assert command("run --kernel soot --times 1 -N 20 -L 64 --no-errors --json --layout thread")["batch"] == 16


@pytest.mark.parametrize(("replicas", "is_noted"), [(100, True), (256, False)])
def test_a_note_says_when_l_leaves_the_card_idle(replicas, is_noted, cupy_double, caplog):
    with caplog.at_level(logging.INFO, "gpucoag"):
        gpucoag.run(Problem("soot", [0.01], 2), replicas=replicas, seed=1, compute=Compute(layout="thread"))
    assert ("too small to fill the GPU: it gets 100 replicas, and has room for 256" in caplog.text) == is_noted
    assert ("too small to fill" in caplog.text) == is_noted


@pytest.mark.slow
def test_the_readmes_job_at_a_small_size_has_the_cpus_counts(h100):
    problem = Problem("soot", [0.5, 4], 200, params={"lam": 2.1})
    method = gpucoag.Method("double", epsilon=0.03)
    on_card = gpucoag.run(problem, method, replicas=1000, seed=1, compute="cuda")
    assert on_card.backend == "cuda"
    assert_same_counts(on_card, gpucoag.run(problem, method, replicas=1000, seed=1, compute="cpu"))
