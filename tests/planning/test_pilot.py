"""The pilot of a problem with exact sizes: its course, its schedule and its bounds."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Condensation, GpucoagWarning, Growth, InputError, LimitError, Loss, Method, Problem, Source
from gpucoag.planning.exact.buckets import PAIR_MARGIN, Buckets, bucket_classes
from gpucoag.planning.pilot import scheduling, simulation
from gpucoag.planning.pilot.fitting import piloted
from gpucoag.planning.scheme import Part
from gpucoag.planning.schemes import SCHEMES
from gpucoag.results.result import record_of
from gpucoag.results.tally import Event
from gpucoag.running.population import require_room_for_population
from tests.support.changing_cases import reactor, two_seeds
from tests.support.checks import job_for


def exact(kernel, times, **arguments):
    return Problem(kernel, times, exact_sizes=True, **arguments)


def schemes_and_classes(problem, epsilon=None):
    model = problem._model
    method = Method("double", epsilon=epsilon) if epsilon else Method("plain")
    schemes = SCHEMES[method.name].all_of(model, method)
    reach = model.reach([side.params for scheme in schemes for side in scheme.sides])
    return schemes, bucket_classes(reach.rescaled() if model.is_weighted else reach)


def pilot_of(problem, epsilon=None):
    return piloted(*schemes_and_classes(problem, epsilon))


def course_of(problem):
    _, classes = schemes_and_classes(problem)
    return simulation.course_of(problem._model, classes)


def edges_of(problem, epsilon=None):
    forecast, _ = pilot_of(problem, epsilon)
    return np.array(forecast.schedules[0].edges)


def driven(rate, times=(10,), start=1, **arguments):
    """A variable with this rate makes particles grow."""
    variables = {"v": {"start": start, "rate": rate}}
    return exact("0", list(times), variables=variables, processes=[Condensation("0.01*v")], **arguments)


def sizes_in(buckets, count):
    """Returns random slots, and sizes anywhere within their margins."""
    random = np.random.default_rng(1)
    slots = random.integers(1, buckets.classes.slots, count)
    return slots, buckets.lows[slots] * (buckets.highs / np.maximum(buckets.lows, 1e-300))[slots] ** random.random(
        count
    )


def bound_of(majorant, first, second):
    tickets = majorant.tickets.astype(float)
    return majorant.scale * (tickets[first] * tickets[second][:, np.arange(tickets.shape[1]) ^ 1]).sum(axis=1)


@pytest.mark.parametrize(
    ("kernel", "end", "processes", "number", "tolerance"),
    [
        ("1", 1e4, [], 1 / 5001, 0.1),
        ("(x + y)/2**20", 3, [], np.exp(-3), 0.25),  # a few large particles hold the mass, so it is noisy
        ("0", 1e3, [Source(5e3, 1), Loss(1e3)], 5, 0.01),
        ("1", 10, [Source(8, 1)], 4, 0.1),
        ("0", 3, [Breakup(1, fragments="halves")], np.exp(3), 0.3),
    ],
)
def test_the_pilot_follows_the_number(kernel, end, processes, number, tolerance):
    course = course_of(exact(kernel, [end], initial="monodisperse:size=2^20", processes=processes))
    assert course.is_whole
    assert course.populations[-1] == pytest.approx(number, rel=tolerance)


def test_rescaling_keeps_the_population_near_n():
    forecast, _ = pilot_of(exact("1", [1e4], weighting=0))
    times = np.geomspace(0.1, 1e4, 200)
    populations = 2.0 ** forecast.rescaling.levels_at(times) / (1 + times / 2)
    assert 0.4 < populations.min() < populations.max() < 2


def test_the_pilot_repeats_exactly():
    problem = exact("x + y", [1], weighting=0.5, processes=[Condensation("0.3*x"), Loss("0.1*x")])
    first = pilot_of(problem)
    simulation._recent_courses.clear()
    assert pilot_of(problem) == first


def test_bounds_hold_in_all_buckets_on_both_sides_and_with_weights():
    processes = [Loss("a/cbrt(x)"), Growth("0.1*a", 1)]
    problem = exact("(cbrt(x) + cbrt(y))**a", [2], params={"a": 2}, weighting=0.5, processes=processes)
    forecast, (majorant,) = pilot_of(problem, {"a": 0.4})
    buckets = Buckets(majorant.cells, PAIR_MARGIN)
    slots, x = sizes_in(buckets, 20_000)
    y = x[::-1]
    lightness = problem._model.space.weighting.lightness
    losses, growths = np.array(forecast.mover_bounds[0])
    for a in (1.8, 2.2):
        rates = (np.cbrt(x) + np.cbrt(y)) ** a * lightness(x + y) / (lightness(x) * lightness(y))
        assert (rates <= bound_of(majorant, slots, slots[::-1])).all()
        assert (a / np.cbrt(x) <= losses[slots]).all()
        assert (0.1 * a * lightness(x + 1) / lightness(x) <= growths[slots]).all()
    assert (losses[slots] < 1.5 * 2.2 / np.cbrt(x)).all()
    assert losses[0] == growths[0] == 0


def test_a_narrow_window_of_sizes_is_bounded():
    forecast, (majorant,) = pilot_of(exact("0", [1], processes=[Loss("7*(x > 100.1)*(x < 100.2)")]))
    (bounds,) = forecast.mover_bounds[0]
    assert bounds[majorant.cells.cell_of(100.15)] >= 7
    assert np.count_nonzero(bounds) == 1
    assert majorant.scale < 1e-80


def test_a_rate_that_the_pilot_never_met_is_still_attempted():
    properties = {"age": {"start": 0, "rate": 1}}
    problem = exact("age(x) + age(y) > 1e9", [2], properties=properties, processes=[Loss("age(x) > 1e9")])
    forecast, (majorant,) = pilot_of(problem)
    assert 0.01 < min(forecast.mover_bounds[0][0][1:]) < 0.1
    assert 0.01 < majorant(1, 1) < 0.1


def test_bounds_cover_a_short_pulse_that_is_no_factor():
    forecast, (majorant,) = pilot_of(exact("0", [10], processes=[Loss("0.01*x + 5*exp(-((t - 7.3)/0.01)**2)")]))
    assert forecast.mover_bounds[0][0][majorant.cells.cell_of(1)] > 5.01


def test_bounds_cover_every_mode_and_a_source_that_stays_off():
    problem = exact(
        "exp(-charge(x)*charge(y))",
        [0.01],
        properties={"charge": {"start": 0}},
        initial=["monodisperse:size=10,charge=1,number=1", "monodisperse:size=10,charge=0,number=1e6"],
        processes=[Source("1*(t > 5)", "monodisperse:size=10,charge=-2")],
    )
    _, (majorant,) = pilot_of(problem)
    assert majorant(10, 10) >= np.exp(2)


@pytest.mark.parametrize(
    ("kernel", "processes", "message"),
    [
        ("1 + age(x)", [], "kernel is not symmetric.*age = "),
        ("1 - age(x) - age(y)", [], "kernel is -.*must not be negative"),
        ("sqrt(1 - age(x) - age(y))", [], "kernel is nan.*must be finite"),
        ("0", [Loss("1 - age(x)")], "rate of the loss is -.*age = 1.* near t = 1"),
    ],
)
def test_unusable_rates_are_refused(kernel, processes, message):
    problem = exact(kernel, [3], properties={"age": {"start": 0, "rate": 1}}, processes=processes)
    with pytest.raises(InputError, match=message):
        pilot_of(problem)


@pytest.mark.slow
def test_a_variable_that_blows_up_is_named():
    with pytest.raises(InputError, match=r"variable v grows without bound near t = (0\.99|1\.)"):
        pilot_of(driven("v**2", times=[2]))


def test_a_problem_that_needs_no_passes_has_no_edges():
    assert not len(edges_of(exact("1", [1])))


def test_edges_hold_the_outputs_and_the_jumps_of_both_sides():
    edges = edges_of(driven("1*(t > on) - 2*(t > 7.7)", times=[0, 2.5, 10], params={"on": 4}), {"on": 0.5})
    assert (np.diff(edges) > 0).all()
    assert {0, 2.5, 3.75, 4.25, 7.7, 10} <= set(edges)
    assert len(edges) < 60


@pytest.mark.parametrize("peak", [5.7, 6.3])
def test_steps_resolve_a_short_pulse_on_each_side(peak):
    problem = driven("100*exp(-((t - peak)/0.01)**2)", params={"peak": 6})
    passes = pilot_of(problem, {"peak": 0.6})[0].schedules[0].passes([10])
    middles = np.array([(step.begin + step.end) / 2 for step in passes])
    lengths = np.array([step.end - step.begin for step in passes])
    assert 100 * np.exp(-(((middles - peak) / 0.01) ** 2)) @ lengths == pytest.approx(np.sqrt(np.pi), rel=0.005)
    assert len(passes) < 300


def test_a_stiff_equilibrium_needs_few_steps():
    assert len(edges_of(driven("1e9*(2 + 0.1*t - v)"))) < 40


@pytest.mark.slow
def test_given_passes_are_spread_as_the_automatic_ones():
    problem = driven("-v*50*exp(-10*t)", times=[1, 10], start=100)
    automatic = edges_of(problem)
    given = edges_of(problem.replace(passes=500))
    assert len(given) == 501
    assert {1, 10} <= set(given)
    assert np.mean(given < 0.5) == pytest.approx(np.mean(automatic < 0.5), abs=0.05)
    assert list(edges_of(problem.replace(passes=1))) == [0, 1, 10]


@pytest.mark.slow
def test_too_many_steps_are_capped_with_a_warning(monkeypatch):
    monkeypatch.setattr(scheduling, "MOST_STEPS", 12)
    with pytest.warns(GpucoagWarning, match="at most 12 by itself"):
        assert len(edges_of(driven("cos(5*t)"))) == 13


def test_an_output_at_time_zero_alone_needs_no_step():
    assert list(edges_of(driven("-v", times=[0]))) == [0]


@pytest.mark.parametrize("process", [Source(1e9, 1, name="flood"), Breakup(2, fragments="halves", name="flood")])
def test_a_flood_is_refused_before_the_run(process):
    problem = exact("0", [10], particles=1000, initial="monodisperse:size=2^60", processes=[process])
    with pytest.raises(LimitError, match=r"Through .*flood.*, a replica would grow to \S+e\+1\d particles"):
        require_room_for_population(job_for(problem, "plain"), 100, is_on_host=True)


@pytest.mark.filterwarnings("error")
def test_a_source_that_a_loss_keeps_in_bounds_is_not_refused():
    problem = exact("0", [10], particles=1000, processes=[Source(1e4, 1), Loss(1e4)])
    require_room_for_population(job_for(problem, "plain"), 100, is_on_host=True)


@pytest.mark.slow
@pytest.mark.parametrize("make_problem", [reactor, two_seeds])
def test_a_run_accepts_many_attempts_and_misses_few_merges(make_problem):
    record = record_of(gpucoag.run(make_problem(), Method("double", epsilon="10%"), replicas=10, seed=1))
    events = record.tallies[0].events.sum(axis=0)
    rejected = events[[Event.REJECTED_SAME, Event.REJECTED_FIRST, Event.REJECTED_RATE]].sum()
    assert rejected < 0.55 * events.sum()
    for part in (Part.UPPER, Part.LOWER):
        missed, made = record.estimators[0].columns(part, record.model.observables.layout.excess).mean[-1, :2]
        assert missed < 1e-3 * made
