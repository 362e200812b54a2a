"""Fits of curves. Without coagulation each size decays by itself, so the model has a closed form."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.optimize import least_squares

import gpucoag
from bench import curves as bench
from gpucoag import Experiment, GpucoagWarning, InputError, Problem
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.problem import model_of

TIMES = np.linspace(0.1, 2, 16)
SIZES = np.arange(2, 31)
NOISE = 0.002
STATED = 0.003  # above the noise, so that the fit takes the stated variance and no estimate of it


def true_loss(sizes):
    return 0.6 * (sizes / 8) ** -0.4 * (1 + 0.6 * np.exp(-2 * np.log(sizes / 10) ** 2))


def decay(rate="wall(x)", params=None, wrt=("wall",), curves=None, **keys):
    return Problem(
        "0",
        TIMES,
        initial=dict.fromkeys(SIZES.tolist(), 10),
        concentration=len(SIZES),
        curves={"wall(s)": {"over": [2, 30], "nodes": 10, "value": 0.3} | keys, **(curves or {})},
        processes=[{"kind": "loss", "rate": rate}],
        params=params,
        wrt=wrt,
        grid=16,  # whole sizes have their own classes below twice the grid
    )


def scans(exponents=None, seed=0, noise=NOISE, times=TIMES):
    if exponents is None:
        exponents = np.outer(times, true_loss(SIZES))
    values = np.exp(-exponents) + np.random.default_rng(seed).normal(0, noise, exponents.shape)
    return xarray.Dataset(
        {"number": (("time", "size"), values)}, {"time": times, "size": SIZES}, {"is_concentration": 1}
    )


def weighted_residuals(logarithms):
    rates = np.exp(np.interp(np.log(SIZES), np.linspace(np.log(2), np.log(30), len(logarithms)), logarithms))
    return (np.exp(-np.outer(TIMES, rates)) - scans().number.values).ravel() / STATED


def bends(count):
    """The sum of their squares is the integral of the squared second derivative over [0, 1], divided by 48."""
    spacing = 1 / (count - 1)
    return np.diff(np.eye(count), 2, axis=0) / spacing**2 * np.sqrt(spacing / 48)


def penalised_minimum(smoothness, count=10):
    def residuals(logarithms):
        return np.concatenate([weighted_residuals(logarithms), smoothness * bends(count) @ logarithms])

    return least_squares(residuals, np.zeros(count), "3-point")


@pytest.fixture(scope="module")
def fitted():
    return gpucoag.fit(decay(), scans(), uncertainty=STATED)


def test_a_given_smoothness_gives_the_posterior_of_its_prior():
    fit = gpucoag.fit(decay(smoothness=2), scans(), uncertainty=STATED)
    curve = fit.curves["wall"]
    minimum = penalised_minimum(2)
    covariance = np.linalg.inv(minimum.jac.T @ minimum.jac)
    deviations = np.sqrt(np.diag(covariance))
    assert (np.abs(np.log(curve.values) - minimum.x) < 0.5 * deviations).all()
    assert fit.covariance / np.outer(curve.values, curve.values) == pytest.approx(covariance, rel=0.02, abs=1e-8)
    assert np.log(curve.high / curve.values) == pytest.approx(1.96 * deviations, rel=0.01)
    assert np.log(curve.values / curve.low) == pytest.approx(1.96 * deviations, rel=0.01)
    of_data = minimum.jac[:-8]
    assert curve.degrees_of_freedom == pytest.approx(np.trace(of_data @ covariance @ of_data.T), rel=0.01)
    assert (curve.smoothness, fit.warnings) == (2, ())


def test_a_smoothness_that_the_data_reject_is_obeyed_with_a_warning():
    with pytest.warns(GpucoagWarning, match="bends more than its smoothness of 30 allows"):
        curve = gpucoag.fit(decay(smoothness=30), scans(), uncertainty=STATED).curves["wall"]
    assert np.log(curve.values) == pytest.approx(penalised_minimum(30).x, abs=0.003)


def test_the_chosen_smoothness_has_the_greatest_evidence(fitted):
    def deviance(smoothness):
        minimum = penalised_minimum(smoothness)
        _, log_determinant = np.linalg.slogdet(minimum.jac.T @ minimum.jac)
        half_cauchy = 2 * np.log(smoothness + 1 / smoothness)
        return 2 * minimum.cost + log_determinant - 8 * np.log(smoothness**2) + half_cauchy

    chosen = fitted.curves["wall"].smoothness
    assert deviance(chosen) < min(deviance(1.15 * chosen), deviance(chosen / 1.15))


def test_no_smoothing_is_plain_least_squares():
    curve = gpucoag.fit(decay(smoothness=30), scans(), uncertainty=STATED, smoothness=0).curves["wall"]
    assert np.log(curve.values) == pytest.approx(penalised_minimum(0).x, abs=1e-3)
    assert curve.degrees_of_freedom == pytest.approx(10)


@pytest.mark.filterwarnings("ignore:The curve wall bends")
@pytest.mark.slow
def test_a_smoothness_means_the_same_with_any_number_of_nodes():
    coarse, fine = (gpucoag.fit(decay(nodes=count), scans(), smoothness=300).curves["wall"] for count in (21, 61))
    assert coarse.values == pytest.approx(fine.values[::3], rel=0.01)
    assert np.abs(coarse.values / true_loss(coarse.nodes) - 1).max() > 0.05  # so the smoothing does matter


@pytest.mark.slow
def test_noise_that_scales_whole_scans_does_not_hide_a_bump():
    """It is 25 times the other noise, but bends no curve. So the curve must follow the bump as closely as without."""
    factors = np.random.default_rng(1).normal(1, 25 * NOISE, (len(TIMES), 1))
    curve = gpucoag.fit(decay(nodes=20), scans() * factors).curves["wall"]
    differences = curve.values - true_loss(curve.nodes)
    assert differences == pytest.approx(np.median(differences), abs=0.01)


def test_more_nodes_than_data():
    times = TIMES[-1:]
    fit = gpucoag.fit(decay(nodes=40), scans(times=times), uncertainty=NOISE)
    curve = fit.curves["wall"]
    assert (fit.converged, fit.warnings) == (True, ())
    assert curve.values == pytest.approx(true_loss(curve.nodes), rel=0.05)


def test_the_band_widens_where_the_data_say_nothing():
    """The data are those of a power law, which must not be taken as proof that it holds beyond them."""
    fit = gpucoag.fit(decay(over=[2, 450], nodes=21), scans(np.outer(TIMES, SIZES**-0.4)))
    curve = fit.curves["wall"]
    assert curve.is_informed.tolist() == [True] * 11 + [False] * 10
    widths = np.log(curve.high / curve.low)
    assert widths[-1] > 10 * widths[5]
    assert fit.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("guess", [1e-7, 1e4])
def test_a_wild_first_guess_does_not_matter(fitted, guess):
    fit = gpucoag.fit(decay(value=guess), scans(), uncertainty=STATED)
    assert fit.curves["wall"].values == pytest.approx(fitted.curves["wall"].values, rel=0.003)


@pytest.mark.slow
def test_two_curves_have_their_own_smoothness_beside_a_parameter():
    late = {"late(s)": {"over": [2, 30], "nodes": 10, "value": 1}}
    problem = decay("wall(x) + late(x)*t + k*t**2", {"k": 0.3}, ["wall", "late", "k"], late)
    exponents = np.outer(TIMES, true_loss(SIZES)) + np.outer(TIMES**2 / 2, SIZES / 50) + 0.1 * TIMES[:, None] ** 3 / 3
    fit = gpucoag.fit(problem, scans(exponents))
    assert fit.curves["late"].smoothness > 3 * fit.curves["wall"].smoothness
    assert abs(fit.params["k"] - 0.1) < 3 * fit.standard_errors["k"] < 0.02
    assert fit.curves["late"].values[3:] == pytest.approx(fit.curves["late"].nodes[3:] / 50, rel=0.1)
    assert fit.warnings == ()


@pytest.mark.slow
def test_experiments_share_a_curve_or_have_their_own(fitted):
    shared = gpucoag.fit(decay(), [scans(), scans(seed=1)], uncertainty=STATED)
    assert shared.standard_errors["wall[7]"] == pytest.approx(fitted.standard_errors["wall[7]"] / 2**0.5, rel=0.05)

    experiments = [Experiment(scans(), name="dry"), Experiment(scans(np.outer(TIMES, SIZES / 20)), name="wet")]
    curves = gpucoag.fit(decay(), experiments, each="wall", uncertainty=STATED).curves
    assert curves["wall[dry]"].values == pytest.approx(fitted.curves["wall"].values, rel=0.003)
    assert curves["wall[wet]"].values == pytest.approx(curves["wall[wet]"].nodes / 20, rel=0.01)
    with pytest.raises(InputError, match="shared as a whole"):
        gpucoag.fit(decay(), experiments, each="wall[3]")


@pytest.mark.slow
def test_the_curve_of_an_unnamed_experiment_is_not_named_like_a_node():
    fit = gpucoag.fit(decay(nodes=4), [scans(), scans(seed=1)], each="wall", uncertainty=0.05)
    assert list(fit.curves) == ["wall[experiment 1]", "wall[experiment 2]"]
    assert fit.params["wall[3][experiment 2]"] == fit.curves["wall[experiment 2]"].values[3]
    assert fit.to_dataframe().curve.tolist() == np.repeat(list(fit.curves), 4).tolist()


def test_a_fixed_node_holds_the_curve():
    problem = decay(over=[2, 450], nodes=11, wrt=[f"wall[{node}]" for node in range(10)], value=450**-0.4)
    curve = gpucoag.fit(problem, scans(np.outer(TIMES, SIZES**-0.4))).curves["wall"]
    assert curve.low[-1] == curve.high[-1] == 450**-0.4
    assert curve.values == pytest.approx(curve.nodes**-0.4, rel=0.02)


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        ({"rate": "k*wall(x)", "params": {"k": 1}, "wrt": ["k", "wall"]}, {}, "cannot tell k from the curve wall"),
        ({}, {"bounds": {"wall": (None, 0.99 * true_loss(2))}}, "upper bound of the curve wall"),
    ],
)
def test_a_curve_gets_one_warning_and_not_one_for_each_node(problem, settings, message):
    with pytest.warns(GpucoagWarning):
        fit = gpucoag.fit(decay(**problem), scans(), **settings)
    assert sum(message in warning for warning in fit.warnings) == 1
    assert not any("wall[" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("smoothness", "message"),
    [(-1, "must be a bare number"), ("3nm", "must be a bare number"), ({"wal": 1}, "fitted curve.*wall")],
)
def test_a_bad_smoothness_is_refused(smoothness, message):
    with pytest.raises(InputError, match=message):
        gpucoag.fit(decay(), scans(), smoothness=smoothness)


def test_a_data_frame_has_each_node_with_its_band(fitted):
    frame = fitted.to_dataframe()
    assert frame.parameter.tolist() == [f"wall[{node}]" for node in range(10)]
    assert set(frame.curve) == {"wall"}
    assert frame.node.tolist() == pytest.approx(np.geomspace(2, 30, 10))
    assert frame.value.tolist() == pytest.approx(true_loss(frame.node), rel=0.1)
    assert frame.low.tolist() == fitted.curves["wall"].low.tolist()
    assert frame.standard_error.tolist() == list(fitted.standard_errors.values())


def test_a_saved_fit_keeps_its_curve(fitted, tmp_path):
    fitted.save(tmp_path / "fitted.toml")
    saved = Problem.from_file(tmp_path / "fitted.toml")
    assert [saved.params[f"wall[{node}]"] for node in range(10)] == fitted.curves["wall"].values.tolist()


@pytest.mark.slow
def test_the_command_line_shows_the_curve_and_not_its_nodes(command, fitted):
    Path("decay.toml").write_text(problem_text(model_of(decay())))
    scans().number.to_series().rename("concentration").to_csv("scans.csv")
    line = f"fit decay.toml --data scans.csv --uncertainty {STATED}"
    document = command(f"{line} --json")["curves"]["wall"]
    for key in ("nodes", "values", "low", "high"):
        assert document[key] == pytest.approx(getattr(fitted.curves["wall"], key))
    printed = command(f"{line} --smoothness wall=2 --out fitted.toml").out
    assert "The curve wall (8 of 10 nodes)" in printed
    assert "Its smoothness is 2, as given" in printed
    assert "wall[" not in printed
    assert "smoothness = 2" in Path("fitted.toml").read_text()


@pytest.mark.slow
def test_a_curve_in_time_is_drawn_in_the_typed_units():
    """A loss k(t) leaves exp(−∫k dt), and the data end halfway through the curve."""
    hours = np.linspace(0.1, 2, 20)
    problem = Problem(
        "0",
        ["2h"],
        shape="sphere",
        grid=1,
        initial="monodisperse:size=100nm,number=1e3/cm^3",
        curves={"k(t)": {"over": [0, "240min"], "nodes": 9, "value": "1/h"}},
        processes=[{"kind": "loss", "rate": "k(t)"}],
        wrt=["k"],
    )
    data = {"time": 3600 * hours, "moment0": 1e9 * np.exp(-(np.exp(hours / 2) - 1))}
    panel = gpucoag.plot(gpucoag.fit(problem, data, uncertainty="0.5%")).axes[0]
    minutes, rates = panel.lines[0].get_data()
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("t (min)", "k (/h)")
    assert rates == pytest.approx(np.exp(minutes / 120) / 2, rel=0.01)
    [hatched] = panel.patches
    assert (hatched.get_x(), hatched.get_width()) == pytest.approx((135, 105))


def test_a_curve_that_is_finer_than_the_grid_is_named():
    """A grid of 4 has 56 classes over these diameters."""
    with pytest.warns(GpucoagWarning, match=r"no class sees \d+ of its 200 nodes.*at most 4\d nodes, or use --grid 32"):
        gpucoag.solve(bench.chamber(nodes=200, wrt=[]))
    with warnings.catch_warnings(action="error"):
        gpucoag.solve(bench.chamber(nodes=56, wrt=[]))


@pytest.mark.filterwarnings("ignore:The grid moves")
def test_a_bump_is_recovered_to_5_percent_from_scans_with_3_percent_of_noise():
    errors = bench.recover(1).errors
    assert errors.size >= 15
    assert np.abs(errors).max() < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid moves")
def test_the_bands_cover_the_truth():
    """The draws are independent and the nodes are not, so the standard error comes from the scatter between draws."""
    by_draw = bench.recover(20).is_covered.mean(axis=1)
    standard_error = by_draw.std(ddof=1) / np.sqrt(len(by_draw))
    assert 0.9 - 2 * standard_error < by_draw.mean() < 0.99 + 2 * standard_error
    assert by_draw.mean() < 1
