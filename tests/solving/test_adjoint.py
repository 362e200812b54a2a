"""The adjoint against forward mode for every kind of term, and both against closed forms."""

import numpy as np
import pytest

from gpucoag import Loss
from gpucoag.solving import trajectory
from gpucoag.solving.adjoint import Adjoint
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.weights import Weights
from tests.support.solver_terms import STEPS, TERMS, system_of


def weights_for(solved):
    """Returns weights on every part of the state at every time, under which each adds about 1."""
    random = np.random.default_rng(1)
    sizes = solved.system.model.space.sizes(solved.keys)

    def relative(values, shape=1.0):
        weights = (1 + random.random(len(values))).reshape(-1, *[1] * (values.ndim - 1)) * shape
        return np.broadcast_to(weights / (np.abs(values * shape).sum() or 1), values.shape)

    account_sizes = np.abs(solved.accounts[0]).max(axis=0, initial=0)
    return Weights(
        densities=relative(solved.densities[0], np.sqrt(sizes)),
        amounts={name: relative(amount[0], 1 / np.cbrt(sizes)) for name, amount in solved.amounts.items()},
        variables={name: relative(variable[0]) for name, variable in solved.variables.items()},
        accounts=np.ones(solved.accounts.shape[1:]) / np.maximum(account_sizes, 1) / 10,
    )


def weighted_derivatives(solved, weights):
    count = min(len(solved.keys), weights.densities.shape[1])
    total = np.einsum("rtk,tk->r", solved.densities[..., :count], weights.densities[:, :count])
    total += np.einsum("rtpe,tpe->r", solved.accounts, weights.accounts)
    for name, amount in solved.amounts.items():
        total += np.einsum("rtk,tk->r", amount[..., :count], weights.amounts[name][:, :count])
    for name, variable in solved.variables.items():
        total += variable @ weights.variables[name]
    return total[1:]


@pytest.mark.parametrize("name", TERMS)
def test_the_adjoint_matches_forward_mode(name):
    system = system_of(**TERMS[name])
    adjoint = Adjoint(system)
    weights = weights_for(adjoint.solved)
    forward = weighted_derivatives(MeanField.of(system), weights)
    assert np.abs(forward).max() > 0.01
    np.testing.assert_allclose(adjoint.gradient(weights), forward, rtol=1e-4, atol=1e-6 * np.abs(forward).max())


def number_at_the_end(solved):
    densities = np.zeros(solved.densities.shape[1:])
    densities[-1] = 1
    return Weights(densities, {}, {}, np.zeros(solved.accounts.shape[1:]))


def test_both_match_the_closed_form_of_a_constant_kernel_with_a_loss():
    """The number follows dN/dt = -a N²/2 - b N, so 1/N = (1 + a/2b) exp(b t) - a/2b."""
    system = system_of(kernel="a", processes=[Loss("b")])
    a, b = 0.6, 0.4
    number = 1 / ((1 + a / (2 * b)) * np.exp(b) - a / (2 * b))
    by_a = -(number**2) * np.expm1(b) / (2 * b)
    by_b = -(number**2) * ((1 + a / (2 * b)) * np.exp(b) - a / (2 * b**2) * np.expm1(b))

    adjoint = Adjoint(system)
    maps = adjoint.maps(number_at_the_end(adjoint.solved), edges=np.array([0, 0.3, 1]))
    assert MeanField.of(system).observables["moment0"][:, -1] == pytest.approx([number, by_a, by_b], rel=1e-6)
    assert maps.gradient == pytest.approx([by_a, by_b], rel=1e-5)
    assert maps.kernel.sum() == pytest.approx(a * by_a, rel=1e-5)
    assert maps.processes["loss"].sum() == pytest.approx(b * by_b, rel=1e-5)
    assert maps.start.sum() == pytest.approx(number**2 * np.exp(b), rel=1e-5)


def test_checkpoints_bound_the_memory_and_keep_the_gradient(monkeypatch):
    system = system_of(kernel="a*(x + y)/100", processes=[Loss("b*flow(t)")], tables={"flow(t)": STEPS})
    whole = Adjoint(system)
    weights = weights_for(whole.solved)
    expected = whole.gradient(weights)

    kept = []
    append = trajectory.Stretch.append

    def counting_append(stretch, stepper, layout):
        append(stretch, stepper, layout)
        kept.append(stretch.numbers)

    monkeypatch.setattr(trajectory, "_MOST_NUMBERS", 20_000)
    monkeypatch.setattr(trajectory.Stretch, "append", counting_append)
    in_stretches = Adjoint(system)
    assert np.count_nonzero(np.diff(kept) < 0) >= 4
    for _ in range(2):
        assert in_stretches.gradient(weights) == pytest.approx(expected, rel=1e-4)
    assert max(kept) < 3 * 20_000  # a stretch that is taken again starts with short steps
