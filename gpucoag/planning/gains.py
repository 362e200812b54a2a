"""The tangent method's gains, which users know as its weights w."""

import numpy as np

from gpucoag.errors import InputError
from gpucoag.model.forms import Side, Slope
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.model.timing import segment_edges
from gpucoag.planning.planner import Planner

SPAWNS_PER_EVENT = 1.5  # at the default gain; variance × time is flat around this
_MOST_SPAWNS_PER_EVENT = 1e6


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


def _relative(slope: float, rate: float) -> float:
    return slope / rate if rate and np.isfinite(slope / rate) else 0.0


def _response(model: Model, reach: Reach, name: str) -> float:
    """How much the start and the most sensitive rate change, relative to themselves, early in a run."""
    sizes, density, stride = Planner.of(reach).early_state()
    sampled, lumped = sizes[::stride], np.add.reduceat(density, np.arange(0, len(sizes), stride))
    forms = Slope(model.params, name), Side(model.params)
    pairs = [np.nan_to_num(np.abs(form.kernel(model)(sampled[:, None], sampled))) for form in forms]
    rates = [_relative(*(float(lumped @ each @ lumped) for each in pairs))]
    for process in model.processes:
        tables = [form.jumps(process, reach.early_classes) for form in forms]
        shares = 1 if process.is_source else density
        rates.append(_relative(*(float(np.nansum(shares * np.abs(each.rates[1:]).sum(axis=1))) for each in tables)))
    for law, rate_law in enumerate(model.laws):
        slope, factor = (form.time_factor(rate_law) for form in forms)
        if slope and factor:
            edges = segment_edges([factor, slope], model.times[-1])
            middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            rates[law] += _relative(float(np.abs(slope(middles)) @ widths), float(factor(middles) @ widths))
    return max(rates) + float(np.abs(forms[0].start(model.start, reach.keys)).sum()) / model.concentration
