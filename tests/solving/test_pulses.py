"""The limits on the solver's step let no pulse slip through, and are few."""

import math

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Problem, Source
from gpucoag.formula.parse import parse
from gpucoag.model.timing import TimeFactor
from gpucoag.solving.pulses import SafeSteps, safe_steps
from gpucoag.solving.step_limits import StepLimit, cheapest_limits

END = 10.0
# By formula, the integral up to the end.
BASELINES = {"0": 0, "1": 10, "t/5": 10, "exp(-t)": 1 - math.exp(-10), "(t > 4.92)": 5.08}
SHAPES = {"exp(-((t - c)/w)**2)": math.sqrt(math.pi), "(abs(t - c) < w)": 2, "max(0, 1 - abs(t - c)/w)": 1}


def limits_of(formula, **params):
    return cheapest_limits(safe_steps((TimeFactor(parse(formula), params, "A rate"),), END))


def fed(factor, wrt=(), **params):
    source = Source(1, 1, time_factor=factor)
    return gpucoag.solve(Problem("0", [END], grid=2, params=params, wrt=list(wrt), initial="empty", processes=[source]))


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_step_lands_in_every_pulse(baseline, shape):
    """The round centres lie on the search's own samples, where they can pass for the end of a ramp."""
    for centre in (2.5, 2.5 + END / 512, 3.3, 7.77):
        for width in (1e-6, 1e-3, 0.02):
            limit = next(
                limit for limit in limits_of(f"{baseline} + 0.3*{shape}", c=centre, w=width) if limit.end >= centre
            )
            ends_in_pulse = limit.end < centre + width
            assert limit.max_step < 2 * width or ends_in_pulse, (centre, width)


@pytest.mark.parametrize("baseline", ["t/5", "(t > 4.92)"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_solver_counts_a_low_pulse_on_a_slope_or_beside_a_jump(baseline, shape):
    number = fed(f"{baseline} + 0.2*{shape}", c=5.02, w=2e-3).observables["moment0"][0]
    assert number - BASELINES[baseline] == pytest.approx(0.2 * 2e-3 * SHAPES[shape], rel=0.03)


def test_each_of_many_pulses_is_resolved():
    limits = limits_of("abs(mod(t, 0.1) - 0.037) < 1e-5")
    ends = np.array([limit.end for limit in limits])
    for centre in 0.037 + 0.1 * np.arange(100):
        limit = limits[ends.searchsorted(centre)]
        assert limit.max_step < 2e-5 or limit.end < centre + 1e-5


@pytest.mark.slow
def test_pulses_that_show_only_in_many_slopes_are_found():
    factor = " + ".join(f"h{index}*exp(-((t - {0.2 * index + 0.13})/1e-3)**2)" for index in range(35))
    heights = {f"h{index}": 1e-9 for index in range(35)}
    derivatives = fed(f"1 + {factor}", wrt=heights, **heights).observable_derivatives
    for name in ("h0", "h17", "h34"):
        assert derivatives[name]["moment0"][0] == pytest.approx(1e-3 * math.sqrt(math.pi), rel=0.05)


def test_a_flat_stretch_has_no_limit():
    before, pulse, after = limits_of("max(0, 1 - abs(t - 4)/1e-4)")
    assert before.max_step == after.max_step == math.inf
    assert pulse.end - before.end < 1e-3


def test_a_limit_is_shared_where_a_restart_would_cost_more():
    safe = SafeSteps(np.array([0, 5, 5.01, 5.02, 5.03, 10]), np.array([np.inf, 1e-3, np.inf, 2e-3, 1]))
    assert cheapest_limits(safe) == [StepLimit(5, math.inf), StepLimit(5.03, 1e-3), StepLimit(10, 1)]


def test_other_values_get_their_own_limits():
    first = limits_of("exp(-((t - c)/1e-3)**2)", c=2.0, unused=1.0)
    assert limits_of("exp(-((t - c)/1e-3)**2)", c=2.0, unused=5.0) == first
    assert limits_of("exp(-((t - c)/1e-3)**2)", c=7.0, unused=1.0)[0].end == pytest.approx(7, abs=0.02)


def test_a_narrow_dip_below_zero_is_refused_each_time():
    for _ in range(2):
        with pytest.raises(InputError, match=r"at t = 3\.3\d*\. It must be finite, and not negative"):
            limits_of("1 - 2*exp(-((t - 3.33)/1e-5)**2)")
