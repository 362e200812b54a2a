"""Fits of many unknowns to made-up scans. Without coagulation each size decays by itself, so all has a closed form."""

from dataclasses import replace

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Problem
from gpucoag.fitting import gauss_newton
from gpucoag.fitting.objective import Evaluation
from gpucoag.fitting.uncertainty import Linearisation

TIMES = np.linspace(0.1, 2, 20)
FACTORS = {"u": "1", "v": "t", "w": "(1 + cos(4*t))"}
EXPOSURES = {"u": TIMES, "v": TIMES**2 / 2, "w": TIMES + np.sin(4 * TIMES) / 4}


def decay(size_count, guesses):
    """Returns a problem with a loss for each array, which has a rate for each size."""
    losses = []
    for array in guesses:
        by_size = " + ".join(f"{array}[{index}]*(x == {index + 1})" for index in range(size_count))
        losses.append({"kind": "loss", "rate": f"({by_size})*{FACTORS[array]}", "name": f"by_{array}"})
    return Problem(
        "0",
        TIMES,
        params={array: [guess] * size_count for array, guess in guesses.items()},
        wrt=list(guesses),
        initial=dict.fromkeys(range(1, size_count + 1), 10),
        processes=losses,
        grid=16 if size_count < 32 else 32,  # whole sizes have their own classes below twice the grid
    )


def counts(rates):
    exponents = sum(np.outer(EXPOSURES[array], by_size) for array, by_size in rates.items())
    return 10 * np.exp(-exponents)


def scans_file(folder, values):
    lines = ["time,size,count"]
    for time, scan in zip(TIMES.tolist(), values.tolist(), strict=True):
        lines += [f"{time},{size},{value}" for size, value in enumerate(scan, 1)]
    path = folder / "scans.csv"
    path.write_text("\n".join(lines))
    return path


@pytest.mark.slow
def test_180_unknowns_are_found_within_their_errors(tmp_path):
    random = np.random.default_rng(0)
    rates = {array: random.uniform(0.2, 0.5, 60) for array in FACTORS}
    noise = 0.02
    measured = counts(rates) + random.normal(0, noise, (len(TIMES), 60))
    uncertainty = np.full_like(measured, noise / 600)  # as a density, of 600 particles at first
    fit = gpucoag.fit(decay(60, dict.fromkeys(FACTORS, 0.3)), scans_file(tmp_path, measured), uncertainty=uncertainty)
    assert fit.converged

    # Each size has a small linear problem of its own, whose errors the fit's must match.
    exposures = np.column_stack(list(EXPOSURES.values()))
    jacobians = counts(rates).T[:, :, None] * exposures / noise
    errors = np.sqrt(np.diagonal(np.linalg.inv(jacobians.mT @ jacobians), axis1=1, axis2=2)).T.ravel()
    deviations = (np.array(list(fit.params.values())) - np.concatenate(list(rates.values()))) / errors
    assert np.abs(deviations).max() < 4.5
    assert np.median(np.array(list(fit.standard_errors.values())) / errors) == pytest.approx(1, abs=0.2)

    report = fit._repr_html_()
    assert "Fitted values (48 of 180)" in report
    assert "20 times are too few to tell those of 180 values" in report
    with_more_scans = replace(fit, experiments=fit.experiments * 10)._repr_html_()
    assert "The strongest correlations (5 of 16,110)" in with_more_scans


def test_an_array_starts_from_zero_and_takes_one_bound(tmp_path):
    """Half the true rates lie beyond the bound, and their warnings are one."""
    rates = np.linspace(0.1, 0.3, 20)
    data = scans_file(tmp_path, counts({"u": rates}))
    with pytest.warns(GpucoagWarning) as caught:
        fit = gpucoag.fit(decay(20, {"u": 0}), data, bounds={"u": (None, 0.2)})
    np.testing.assert_allclose(list(fit.params.values()), np.minimum(rates, 0.2), rtol=0.02)
    (message,) = [str(warning.message) for warning in caught if "upper bound" in str(warning.message)]
    assert "of u[10]" in message
    assert "u[14] and 5 more" in message


def test_the_robust_covariance_with_more_unknowns_than_channels():
    """The reference corrects each scan's residuals by its block of the hat matrix, as Bell and McCaffrey do."""
    random = np.random.default_rng(1)
    jacobian = random.normal(size=(40, 3, 12))
    residuals = random.normal(size=(40, 3))
    inverse = np.linalg.inv(np.einsum("sci,scj->ij", jacobian, jacobian))
    scores = []
    for block, scan in zip(jacobian, residuals, strict=True):
        values, vectors = np.linalg.eigh(np.eye(3) - block @ inverse @ block.T)
        scores.append(inverse @ block.T @ (vectors / np.sqrt(values)) @ vectors.T @ scan)
    ratios = Linearisation(jacobian).robust_covariance(residuals).variances / np.square(scores).sum(axis=0)
    assert np.median(ratios) == pytest.approx(1, rel=1e-9)  # a few are widened for their autocorrelation
    assert ratios.min() > 1 - 1e-9


@pytest.mark.parametrize("width", [0.005, 0.03, 0.3], ids=["distinct", "overlapping", "singular"])
def test_the_step_of_many_bounded_unknowns_is_that_of_the_active_set_method(width, monkeypatch):
    random = np.random.default_rng(2)
    distances = np.linspace(0, 1, 200)[:, None] - np.linspace(0, 1, 80)
    jacobian = np.exp(-((distances / width) ** 2)).reshape(10, 20, 80)
    residuals = random.normal(size=(10, 20)) + jacobian @ random.normal(size=80)
    point = np.where(np.arange(80) % 5, 0.5, 0)
    evaluation = Evaluation(point=point, predictions=[], residuals=residuals, jacobian=jacobian)
    bounds = np.array([np.zeros(80), np.where(np.arange(80) % 2, 1, np.inf)])
    step = gauss_newton.bounded_step(evaluation, bounds)
    monkeypatch.setattr(gauss_newton, "_MOST_FOR_ACTIVE_SET", 80)
    reference = gauss_newton.bounded_step(evaluation, bounds)
    assert step.cost_reduction == pytest.approx(reference.cost_reduction, rel=1e-6)
    np.testing.assert_allclose(step.point, reference.point, atol=1e-6)
