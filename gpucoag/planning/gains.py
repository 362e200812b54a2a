"""The tangent method's gains, which users know as its weights w."""

import numpy as np

from gpucoag import stages
from gpucoag.errors import InputError
from gpucoag.model.forms import Form, Side, Slope, exposure
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.planning.planner import EarlyState, Planner
from gpucoag.planning.rounding import two_digits

SPAWNS_PER_EVENT = 1.5  # at the default gain; variance × time is flat around this
_MOST_SPAWNS_PER_EVENT = 1e6

# A rate of 0 has no events to follow, so these stand in for them.
_STAND_IN_EVENTS_PER_PARTICLE = 0.3
_MOST_STAND_IN_EVENTS = 1e4  # in a replica


def tangent_gains(model: Model, stated: dict[str, float]) -> dict[str, float]:
    """Returns a gain for each parameter: the stated one, or one that makes SPAWNS_PER_EVENT spawns for each event."""
    reach = model.reach()
    even_slopes = _even_slopes_of_curves(model)
    gains = {}
    for name in model.wrt:
        stages.begin(stages.SIZING)
        spawns_per_gain = max(_relative_slope(model, reach, name), even_slopes.get(name, 0.0))
        if spawns_per_gain == 0:
            spawns_per_gain = 1 / (abs(model.params[name]) or 1)
        gains[name] = stated.get(name, two_digits(SPAWNS_PER_EVENT / spawns_per_gain))
        if not 1 / _MOST_SPAWNS_PER_EVENT <= gains[name] * spawns_per_gain <= _MOST_SPAWNS_PER_EVENT:
            raise InputError(
                f"The weight {gains[name]:g} for {name} is more than a millionfold away from "
                f"{1 / spawns_per_gain:.2g}, which would make one spawn for each event."
            )
    return gains


def _even_slopes_of_curves(model: Model) -> dict[str, float]:
    """Returns for each node of a curve the relative slope that it has with an even share of the curve's effect.

    A node may lie at sizes that are rare early and common later. The early rates alone would give it a huge gain.
    """
    slopes = {}
    for curve in model.curves.values():
        for name in curve.parameters:
            slopes[name] = 1 / (curve.count * model.params[name])
    return slopes


def _relative_slope(model: Model, reach: Reach, name: str) -> float:
    """Returns the relative change of the most sensitive rate plus that of the start, per unit of the parameter."""
    early = Planner.of(reach).early_state()
    slope = Slope(model.params, name)
    rate_slopes = _early_rates(model, reach, early, slope)
    rates = _early_rates(model, reach, early, Side(model.params))

    relative_slopes = []
    for law, rate, rate_slope in zip(model.laws, rates, rate_slopes, strict=True):
        duration = float(exposure(model, law)[-1])
        events = rate * duration  # for each particle
        if events * model.particles < 1:
            events = min(_STAND_IN_EVENTS_PER_PARTICLE, _MOST_STAND_IN_EVENTS / model.particles)
        events_slope = rate_slope * duration
        factor_slope = slope.time_factor(law, model.time_unit)
        if factor_slope:
            events_slope += rate * float(factor_slope.integral(model.times)[-1])
        relative_slope = events_slope / events
        relative_slopes.append(relative_slope if np.isfinite(relative_slope) else 0.0)

    start_slope = float(np.abs(slope.start(model.start, reach.keys)).sum())
    return max(relative_slopes) + start_slope / model.concentration


def _early_rates(model: Model, reach: Reach, early: EarlyState, form: Form) -> list[float]:
    """Returns the magnitude of each rate law early in a run, in events for each particle and unit of time."""
    shares = early.shares / early.shares.sum()
    lumped_sizes = early.sizes[:: early.stride]
    lumped_shares = np.add.reduceat(shares, np.arange(0, len(shares), early.stride))
    pair_rates = np.nan_to_num(np.abs(form.kernel(model)(lumped_sizes[:, None], lumped_sizes)))
    rates = [model.concentration * float(lumped_shares @ pair_rates @ lumped_shares)]
    for process in model.processes:
        by_class = np.abs(form.jumps(process, reach.early_classes).rates[1:]).sum(axis=1)
        weights = 1 / model.concentration if process.is_source else shares
        rates.append(float(np.nansum(weights * by_class)))
    return rates
