"""The weights on the solver's state, times the state's derivatives, give the derivatives that forward mode gives."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from gpucoag.model.forms import Side
from gpucoag.model.model import for_mean_field
from gpucoag.posing.problem import model_of
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System
from gpucoag.solving.weights import Objective, pull_back, rows_of
from tests.support.objectives import physical_problem, sizes_problem


@functools.cache
def forward(make_problem):
    model = for_mean_field(model_of(make_problem()))
    return MeanField.of(System(model, Side(model.params), model.wrt), tolerance=1e-4)


def value_alone(solved):
    return replace(
        solved,
        system=replace(solved.system, wrt=()),
        densities=solved.densities[:1],
        amounts={name: rows[:1] for name, rows in solved.amounts.items()},
        variables={name: rows[:1] for name, rows in solved.variables.items()},
        accounts=solved.accounts[:1],
    )


def through_the_state(solved, weights):
    """Returns the weights times the derivatives of the parcel's amounts, which the quotient rule recovers."""
    model = solved.system.model
    compressions = model.compressions
    slopes = np.array([model.gas.slopes(model.params, model.times, name) for name in model.wrt])

    def of_parcel(weight, rows):
        by_time = (weight * rows).reshape(*rows.shape[:2], -1).sum(axis=2)
        return (by_time[1:] / compressions - by_time[0] * slopes / compressions**2).sum(axis=1)

    total = of_parcel(weights.densities, solved.densities) + of_parcel(weights.accounts, solved.accounts)
    for name, rows in solved.amounts.items():
        total += of_parcel(weights.amounts[name], rows)
    for name, rows in solved.variables.items():
        if name in model.feedback.vapours:
            total += of_parcel(weights.variables[name], rows)
        else:
            total += rows[1:] @ weights.variables[name]
    return total


def assert_matches_forward_mode(solved, objective, expected, label=""):
    model = solved.system.model
    weights, direct = pull_back(value_alone(solved), objective, model.wrt)
    sizes = np.array([model.params[name] for name in model.wrt])
    np.testing.assert_allclose(
        sizes * (through_the_state(solved, weights) + direct),
        sizes * expected[1:],
        rtol=1e-6,
        atol=1e-7 * abs(expected[0]),
        err_msg=label,
    )
    np.testing.assert_allclose(rows_of(solved, objective), expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("make_problem", [sizes_problem, physical_problem])
def test_every_observable(make_problem):
    solved = forward(make_problem)
    by_time = np.zeros(len(solved.lost_mass))
    by_time[-2:] = 0.3, 1  # an observable that is undefined at time 0 has no weight there
    for name, rows in solved.observables.items():
        assert_matches_forward_mode(solved, Objective({name: by_time}), rows[:, -2:] @ by_time[-2:], name)


def test_the_channels_together_with_observables():
    solved = forward(physical_problem)
    generator = np.random.default_rng(1)
    number = generator.random(solved.number_spectrum.shape[1:]) / solved.number_spectrum[0].max()
    volume = generator.random(number.shape) / solved.volume_spectrum[0].max()
    observables = {name: 1 / solved.observables[name][0] for name in ("coating", "coat", "gas")}
    expected = (number * solved.number_spectrum + volume * solved.volume_spectrum).sum(axis=(1, 2))
    expected += sum(solved.observables[name] @ weight for name, weight in observables.items())
    assert_matches_forward_mode(solved, Objective(observables, number, volume), expected)
