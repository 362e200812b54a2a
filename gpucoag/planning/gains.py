"""The tangent method's gains, which users know as its weights w."""

import numpy as np

from gpucoag.errors import InputError
from gpucoag.model.forms import Side, Slope, exposure
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.planning.planner import Planner

SPAWNS_PER_EVENT = 1.5  # at the default gain; variance × time is flat around this
_MOST_SPAWNS_PER_EVENT = 1e6

_STAND_IN_SHARE, _MOST_STAND_IN_EVENTS = 0.3, 1e4  # of the particles, and in a replica


def tangent_gains(model: Model, given: dict[str, float]) -> dict[str, float]:
    """Gains that make spawns about SPAWNS_PER_EVENT times as frequent as the events that they follow."""
    gains, reach = {}, model.reach()
    for name in model.wrt:
        per_gain = _response(model, reach, name) or 1 / (abs(model.params[name]) or 1)
        # Two digits, so that rounding on another machine gives the same.
        gains[name] = given.get(name, float(f"{SPAWNS_PER_EVENT / per_gain:.2g}"))
        if not 1 / _MOST_SPAWNS_PER_EVENT <= gains[name] * per_gain <= _MOST_SPAWNS_PER_EVENT:
            raise InputError(
                f"The weight {gains[name]:g} for {name} is more than a millionfold away from "
                f"{1 / per_gain:.2g}, which would make one spawn for each event."
            )
    return gains


def _response(model: Model, reach: Reach, name: str) -> float:
    """How much the start and the most sensitive rate change, relative to themselves, early in a run."""
    sizes, shares, stride = Planner.of(reach).early_state()
    shares = shares / shares.sum()
    sampled, lumped = sizes[::stride], np.add.reduceat(shares, np.arange(0, len(sizes), stride))
    forms = Slope(model.params, name), Side(model.params)
    pairs = [np.nan_to_num(np.abs(form.kernel(model)(sampled[:, None], sampled))) for form in forms]
    # For each rate law, its slope and its value, in events for each particle and unit of time.
    rates = [[model.concentration * float(lumped @ each @ lumped) for each in pairs]]
    for process in model.processes:
        tables = [form.jumps(process, reach.early_classes) for form in forms]
        weights = 1 / model.concentration if process.is_source else shares
        rates.append([float(np.nansum(weights * np.abs(each.rates[1:]).sum(axis=1))) for each in tables])
    responses = []
    for law, (slope, rate) in zip(model.laws, rates, strict=True):
        duration, in_time = float(exposure(model, law)[-1]), forms[0].time_factor(law)
        moved = slope * duration + (rate * float(in_time.integral(model.times)[-1]) if in_time else 0)
        events = rate * duration
        if events * model.particles < 1:  # a rate of 0 has no events to follow
            events = min(_STAND_IN_SHARE, _MOST_STAND_IN_EVENTS / model.particles)
        responses.append(moved / events if np.isfinite(moved / events) else 0.0)
    return max(responses) + float(np.abs(forms[0].start(model.start, reach.keys)).sum()) / model.concentration
