"""Properties of the engine's state on seeded random problems."""

import numpy as np
import pytest

from gpucoag import Method, Problem
from gpucoag.backends.cpu import CpuBackend
from gpucoag.backends.declarations import HEADS_AT
from gpucoag.backends.layout import Layout
from gpucoag.backends.lockstep.replica import Batch
from gpucoag.planning.cells import SMALL, cell_of
from tests.support.checks import job_for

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
    return job_for(problem, Method(method, epsilon=None if method == "tangent" else rng.uniform(0.1, 1)), seed).plans[0]


def assert_valid(plan, sizes, counts):
    """`counts` are one replica's, by slot and label."""
    shared, plus, minus = sizes @ counts
    mass = plan.model.start.rounded.mass
    assert counts.min() >= 0
    assert (shared, plus) == (mass, minus) if plan.slopes else shared + plus == shared + minus == mass
    assert not (plan.scheme.has_cleanup and (counts[:, 1] * counts[:, 2]).any())
    occupied = sizes[counts.any(axis=1)]
    assert len(set(occupied)) == len(occupied)


def recount(plan, sizes, counts):
    """By tree, slot and basis."""
    tickets = plan.tickets[:, cell_of(sizes)]
    trees = [counts[:, label, None] * tickets[0] for label in range(3)]
    return np.array(trees + [counts[:, 0, None] * slope_tickets for slope_tickets in tickets[1:]])


def as_heap(leaves, depth, length):
    levels = [np.pad(leaves, ((0, 4**depth - len(leaves)), (0, 0)))]
    while len(levels[0]) > 1:
        levels.insert(0, levels[0].reshape(-1, 4, leaves.shape[1]).sum(axis=1))
    return np.concatenate(levels)[:length]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", METHODS)
def test_numpy_state_after_every_step(method, seed):
    plan = random_plan(method, seed)
    plan = plan.enlarged.enlarged if plan.slopes else plan
    batch = Batch(plan, seed, range(3))
    ensemble = batch.ensemble
    slots = np.arange(ensemble.counts.shape[1])
    with np.errstate(all="ignore"):
        while len(batch.rows) and batch.attempt < 150:
            batch.step()
            for row, counts in enumerate(ensemble.counts):
                sizes = ensemble.sizes.size_in(np.full_like(slots, row), slots)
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
    assert plan.slopes or engine.plan is plan, "the slots ran out"
    plan = engine.plan
    layout, words, slots = Layout(plan, "host"), engine.words, plan.dense + plan.borrowed
    offsets, fixed = layout.offsets, layout.fixed_offsets
    heads = words[HEADS_AT : fixed.accounts_at].reshape(plan.trees, -1, plan.bases)
    tails = words[offsets.tails_at :][: plan.trees * offsets.tail_words].reshape(plan.trees, -1, plan.bases)
    counts = words[fixed.counts_at :][: 3 * slots].reshape(slots, 3)
    sizes = np.concatenate([np.arange(plan.dense), words[offsets.borrowed_at :: 2][: plan.borrowed]])
    assert_valid(plan, sizes, counts)
    for head, tail, leaves in zip(heads, tails, recount(plan, sizes, counts), strict=True):
        np.testing.assert_array_equal(head[0], leaves.sum(axis=0))
        np.testing.assert_array_equal(head[1:85], as_heap(leaves[:SMALL], 3, 85)[1:])
        expected = as_heap(leaves[SMALL:], offsets.tail_depth, len(tail))
        np.testing.assert_array_equal([head[85], *tail[1 : len(expected)]], expected)


def test_slots_suffice_when_every_particle_is_large_and_distinct():
    problem = Problem("soot", [0.01, 0.1], initial=dict.fromkeys(range(256, 300), 1))
    plan = job_for(problem, "independent", 1).plans[0]
    engine = CpuBackend().engine(plan)
    engine.run(1, range(500), False, lambda *_: None)
    assert engine.plan is plan


def test_a_replica_of_ten_million_particles_takes_under_five_megabytes():
    plan = job_for(Problem("soot", [1], 10**7), "double", 1).plans[0]
    assert CpuBackend().engine(plan).replica_bytes < 5e6


@pytest.mark.parametrize("particles", [100, 10**9])
def test_a_replica_on_a_grid_takes_under_200_kilobytes_at_any_n(particles):
    problem = Problem("brownian", [5], particles, initial="lognormal:median=1000,gsd=2.5", grid=32)
    assert 8 * Layout(job_for(problem, "double").plans[0], "host").replica_words < 200_000
