"""Properties of the engine's state on seeded random problems."""

import numpy as np
import pytest

from gpucoag import Method, Problem
from gpucoag.backends import layout
from gpucoag.backends.collector import Collector
from gpucoag.backends.cpu import CpuBackend
from gpucoag.backends.lockstep.engine import Batch
from gpucoag.planning.cells import SMALL, cell_of
from gpucoag.planning.job import make_job

METHODS = ["double", "single", "independent", "tangent"]


def random_plan(method, seed):
    rng = np.random.default_rng(seed)
    sizes = np.unique(np.exp(rng.uniform(0, 7, rng.integers(1, 12))).astype(int))
    counts = rng.integers(1, 12, len(sizes))
    lam = rng.uniform(1.8, 3)
    end = (
        rng.uniform(0.2, 1) * (0.3 if method == "tangent" else 3) * np.average(sizes, weights=counts) ** (0.5 - 2 / lam)
    )
    problem = Problem("soot", [end], params={"lam": lam}, initial=(sizes, counts))
    return make_job(problem, Method(method, epsilon=None if method == "tangent" else rng.uniform(0.1, 1)), seed).plans[
        0
    ]


def assert_valid(plan, sizes, counts):
    """`counts` are one replica's, by slot and label."""
    shared, plus, minus = sizes @ counts
    mass = plan.problem._start.mass
    assert counts.min() >= 0
    assert (shared, plus) == (mass, minus) if plan.slopes else shared + plus == shared + minus == mass
    assert not (plan.cleanup and (counts[:, 1] * counts[:, 2]).any())
    occupied = sizes[counts.any(axis=1)]
    assert len(set(occupied)) == len(occupied)


def recount(plan, sizes, counts):
    """By tree, slot and basis."""
    weights = plan.weights[:, cell_of(sizes)]
    trees = [counts[:, label, None] * weights[0] for label in range(3)]
    return np.array(trees + [counts[:, 0, None] * each for each in weights[1:]])


def as_heap(leaves, depth, length):
    levels = [np.pad(leaves, ((0, 4**depth - len(leaves)), (0, 0)))]
    while len(levels[0]) > 1:
        levels.insert(0, levels[0].reshape(-1, 4, leaves.shape[1]).sum(axis=1))
    return np.concatenate(levels)[:length]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_numpy_state_after_every_step(method, seed):
    plan = random_plan(method, seed)
    batch = Batch(plan, plan.borrowed + 500 * len(plan.slopes), seed, range(3), Collector(plan, 3))
    ensemble = batch.ensemble
    slots = np.arange(ensemble.counts.shape[1])
    with np.errstate(all="ignore"):
        while len(batch.rows) and batch.attempt < 150:
            batch.step()
            for row, counts in enumerate(ensemble.counts):
                sizes = ensemble.size_in(np.full_like(slots, row), slots)
                assert_valid(plan, sizes, counts)
                for nodes, leaves in zip(ensemble.sums.nodes[row], recount(plan, sizes, counts), strict=True):
                    expected = as_heap(leaves, ensemble.sums._depth, len(nodes))
                    np.testing.assert_array_equal(nodes[: len(expected)], expected)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", METHODS)
def test_compiled_state_at_the_end(method, seed):
    plan = random_plan(method, seed)
    engine = CpuBackend().engine(plan)
    engine.run(seed, range(20), False, lambda *_: None)
    assert plan.slopes or engine.borrowed == plan.borrowed, "the slots ran out"
    settings = layout.make_settings(plan, engine.borrowed)[0]
    words, trees, slots = engine.words, plan.labels + len(plan.slopes), plan.dense + engine.borrowed
    counts_at = layout.HEADS_AT + trees * layout.PADDED_HEAD_NODES * plan.bases
    heads = words[layout.HEADS_AT : counts_at].reshape(trees, -1, plan.bases)
    tails = words[settings["tails_at"] :].reshape(trees, -1, plan.bases)
    counts = words[counts_at:][: 3 * slots].reshape(slots, 3)
    sizes = np.concatenate([np.arange(plan.dense), words[settings["sizes_at"] :][: engine.borrowed]])
    assert_valid(plan, sizes, counts)
    for head, tail, leaves in zip(heads, tails, recount(plan, sizes, counts), strict=True):
        np.testing.assert_array_equal(head[0], leaves.sum(axis=0))
        np.testing.assert_array_equal(head[1:85], as_heap(leaves[:SMALL], 3, 85)[1:])
        expected = as_heap(leaves[SMALL:], settings["tail_depth"], len(tail))
        np.testing.assert_array_equal([head[85], *tail[1 : len(expected)]], expected)


def test_slots_suffice_when_every_particle_is_large_and_distinct():
    problem = Problem("soot", [0.01, 0.1], initial=dict.fromkeys(range(256, 300), 1))
    plan = make_job(problem, "independent", 1).plans[0]
    engine = CpuBackend().engine(plan)
    engine.run(1, range(500), False, lambda *_: None)
    assert engine.borrowed == plan.borrowed


def test_a_replica_of_ten_million_particles_takes_under_five_megabytes():
    plan = make_job(Problem("soot", [1], 10**7), "double", 1).plans[0]
    assert CpuBackend().engine(plan).replica_bytes < 5e6
