"""With exact sizes, one seed gives the same counts and values on the CPU and in both layouts of a GPU."""

from dataclasses import replace

import pytest

from gpucoag import Compute
from gpucoag.backends import cpu, device_code
from gpucoag.backends.declarations import RECORDS_PER_ATTEMPT, Report
from gpucoag.planning.exact import slots
from gpucoag.planning.exact.slots import EXACT_PAGE
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import EVENT_NAMES, Event
from gpucoag.studies.cases import EXACT_CASES, run_case
from tests.support.checks import assert_same_counts, slow_but

BUDGET = 8


@pytest.mark.parametrize(("team", "replicas"), [("thread", 40), ("warp", 4)])
@pytest.mark.parametrize("case", slow_but(EXACT_CASES, "exact-aggregates"))
def test_emulated_cuda_equals_cpu_in_short_launches(case, team, replicas, cupy_double, monkeypatch):
    monkeypatch.setattr(device_code, "FIRST_BUDGET", BUDGET)
    monkeypatch.setattr(device_code, "MOST_BUDGET", BUDGET)
    monkeypatch.setattr(device_code, "_FIRST_START_BUDGET", 7)
    walked = []

    def after_launch(name, arguments):
        if name == "record_replicas":
            walked.append(cupy_double.at(arguments[3]["report"])[Report.WALKED_RECORDS] / replicas)

    cupy_double.after_launch = after_launch
    assert_same_counts(run_case(case, Compute(layout=team), replicas), run_case(case, "cpu", replicas))
    # A walk pauses between pages, and moving a page's records to other buckets counts as an attempt for each.
    assert 0 < max(walked) <= RECORDS_PER_ATTEMPT * (3 * BUDGET + 2 * EXACT_PAGE)


def test_the_cpu_may_pause_anywhere_and_share_out_its_replicas(monkeypatch):
    expected = run_case("exact-aggregates", Compute("cpu", threads=1))
    monkeypatch.setattr(cpu, "ATTEMPTS_PER_CALL", 3)
    assert_same_counts(run_case("exact-aggregates", Compute("cpu", threads=3, batch_size=17)), expected)


def test_replicas_that_outgrow_their_buckets_and_pages_take_the_same_path(monkeypatch):
    expected = run_case("exact-aggregates", "cpu")
    pages = Plan.pages.fget
    plans = set()
    make_slots = slots.ExactSlots.of

    def too_few_slots(*arguments):
        made = make_slots(*arguments)
        return replace(made, in_use=made.in_use - 8)

    monkeypatch.setattr(slots, "_SPARE_BUCKETS", 3)
    monkeypatch.setattr(slots.ExactSlots, "of", too_few_slots)
    monkeypatch.setattr(Plan, "pages", property(lambda plan: plans.add((plan.room, plan.dense)) or pages(plan) // 8))
    assert_same_counts(run_case("exact-aggregates", "cpu"), expected)
    rooms, buckets = zip(*plans, strict=True)
    assert len(set(rooms)) > 1
    assert len(set(buckets)) > 1


@pytest.mark.slow
def test_a_processor_without_vectors_has_the_same_bits(monkeypatch):
    expected = run_case("exact-aggregates", "cpu")
    monkeypatch.setenv("GPUCOAG_PORTABLE", "1")
    assert_same_counts(run_case("exact-aggregates", "cpu"), expected)


@pytest.mark.slow
def test_the_case_with_processes_takes_every_kind_of_event():
    events = run_case("exact-double", "cpu").events
    assert all(events[EVENT_NAMES[kind]][-1] > 5 for kind in Event if kind != Event.SPAWN)
