"""Fits to made-up data."""

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import GpucoagWarning, InputError, Loss, Problem, Source, reference
from gpucoag.fitting.data_reader import read_data
from gpucoag.fitting.predictors import Sampler, Solver, model_at, responses_to_start
from gpucoag.fitting.sharpening import sharpening_derivatives
from gpucoag.posing.problem import model_of
from tests.support.checks import EXAMPLES, assert_within_errors

TIMES, SIZES = np.linspace(0, 3, 21), np.arange(1, 25)


def series(numbers):
    return xarray.Dataset(
        {"number": (("time", "size"), numbers)}, {"time": TIMES, "size": SIZES}, {"is_concentration": 1}
    )


def noise(rng, shape, across=0.0, along=0.0):
    """Of unit variance, with these correlations between neighbouring channels and scans."""
    values = rng.normal(size=shape)
    for axis, correlation in ((0, along), (1, across)):
        view = np.moveaxis(values, axis, 0)
        for index in range(1, len(view)):
            view[index] = correlation * view[index - 1] + np.sqrt(1 - correlation**2) * view[index]
    return values


@pytest.mark.slow
@pytest.mark.parametrize(("across", "along", "own_start"), [(0, 0, True), (0.9, 0, True), (0.9, 0, False)])
def test_intervals_cover_about_95_percent(across, along, own_start):
    rng, runs = np.random.default_rng(1), 150
    exact = reference.constant(SIZES, TIMES[:, None] + (not own_start), 1.3).density
    problem = Problem("constant", [1], initial={1: 1} if own_start else None, concentration=1 if own_start else None)
    scores = []
    for _ in range(runs):
        fit = gpucoag.fit(problem, series(exact * (1 + 0.03 * noise(rng, exact.shape, across, along))))
        scores.append(fit.intervals["lam"][0] <= 1.3 <= fit.intervals["lam"][1])
    assert_within_errors(np.mean(scores), 0.95, np.sqrt(0.95 * 0.05 / runs))


KNOWN = {"df": 2.3, "prime_radius": 3e-8, "k_d": 0.08}
START = {"initial": "lognormal:median=100nm,gsd=1.5", "concentration": "1e5/cm^3"}


def write_chamber_scans(path, **resolution):
    times = np.arange(0, 12_000, 1200)
    made = Problem.from_file(EXAMPLES / "chamber.toml", times=times, params=KNOWN, wrt=[], **START, **resolution)
    spectrum = gpucoag.solve(made).spectrum
    path.write_text(
        "time (s),diameter (nm),dN/dlogDp (1/cm3)\n"
        + "".join(
            f"{time:g},{diameter * 1e9:.7g},{max(value, 0) / 1e6:.6g}\n"
            for time, row in zip(made.times, spectrum.number, strict=True)
            for diameter, value in zip(spectrum.diameters, row, strict=True)
        )
    )


@pytest.mark.slow
def test_a_chambers_values_are_recovered_from_a_known_start_and_a_ridge_is_named(tmp_path):
    write_chamber_scans(tmp_path / "scans.csv", channels=16, grid=4)
    problem = Problem.from_file(EXAMPLES / "chamber.toml", grid=4, **START)
    fit = gpucoag.fit(problem, tmp_path / "scans.csv")
    assert fit.params == pytest.approx(KNOWN, rel=1e-3)
    with pytest.warns(GpucoagWarning, match="cannot tell k_d from a"):
        gpucoag.fit(fit.problem, tmp_path / "scans.csv", wrt=["k_d", "a"])


@pytest.mark.slow
def test_the_first_scan_serves_as_the_start_and_the_written_file_runs(command, tmp_path):
    write_chamber_scans(tmp_path / "scans.csv", channels=64, grid=8)
    fit = command(f"fit {EXAMPLES / 'chamber.toml'} --data scans.csv --out fitted.toml --plot fit.png --json")
    assert {name: fit["params"][name] for name in KNOWN} == pytest.approx(KNOWN, rel=0.01)
    assert fit["misfit"] < 0.005 < 0.03 < fit["first_misfit"]
    assert (np.shape(fit["correlation"]), set(fit["standard_errors"])) == ((3, 3), set(KNOWN))
    assert command("run fitted.toml --method plain -L 2 --json")["params"] == fit["params"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid moves")
@pytest.mark.parametrize(("grid", "wrt"), [(8, list(KNOWN)), (4, ["df", "k_d"])])
def test_wide_channels_and_a_coarse_grid_do_not_bias_a_fit_from_the_first_scan(grid, wrt, tmp_path):
    """A grid of 4 is too coarse for the ridge between df and the primary radius."""
    write_chamber_scans(tmp_path / "scans.csv", channels=16, grid=32)
    fixed = {name: value for name, value in KNOWN.items() if name not in wrt}
    problem = Problem.from_file(EXAMPLES / "chamber.toml", grid=grid, params=fixed, wrt=wrt)
    fit = gpucoag.fit(problem, tmp_path / "scans.csv")
    for name in wrt:
        value = KNOWN[name]
        assert abs(fit.params[name] - value) < 0.005 * value + 1.5 * fit.grid_errors[name] < 0.1 * value


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
def test_a_fit_of_the_shape_from_the_first_scan_ends_where_it_would_from_the_truth(tmp_path):
    """The start is sharpened anew for each shape. A Jacobian that left that out stopped at df = 2.5 or 2.2."""
    write_chamber_scans(tmp_path / "scans.csv", channels=16, grid=32)
    far, near = (
        gpucoag.fit(Problem.from_file(EXAMPLES / "chamber.toml", grid=4, params=guess), tmp_path / "scans.csv")
        for guess in ({}, KNOWN)
    )
    for name in KNOWN:
        assert abs(far.params[name] - near.params[name]) < near.standard_errors[name]


@pytest.mark.slow
def test_a_runs_jacobian_includes_the_sharpening_as_the_solvers_does(tmp_path):
    write_chamber_scans(tmp_path / "scans.csv", channels=16, grid=8)
    problem = Problem.from_file(EXAMPLES / "chamber.toml", grid=4, params=KNOWN, wrt=["df"], particles=100_000)
    data = read_data(model_of(problem), gpucoag.Experiment(tmp_path / "scans.csv"))
    params = {"df": KNOWN["df"]}
    step = 1e-3
    upper = Solver().predict_without_derivatives(data, {"df": KNOWN["df"] + step}).values
    lower = Solver().predict_without_derivatives(data, {"df": KNOWN["df"] - step}).values
    wanted = (upper - lower) / (2 * step)
    model = model_at(data, params)
    [part] = responses_to_start(data, model, [sharpening_derivatives(model, data)["df"]])
    sampler = Sampler(method=gpucoag.Method("tangent"), replicas=1, seed=1, compute=gpucoag.Compute("auto"))
    predictions = sampler.predict_in_groups(data, params, [range(first, first + 4) for first in range(0, 64, 4)])
    sampled = np.array([prediction.derivatives[0] for prediction in predictions])
    misses = np.tensordot(sampled - wanted, part) / np.sum(part**2)  # -1 if that part is left out
    error = misses.std(ddof=1) / np.sqrt(len(misses))
    assert error < 0.2
    assert_within_errors(misses.mean(), 0, error)


def counts(lam=1.3):
    return {"time": TIMES[1:], "moment0": 1 / (1 + lam * TIMES[1:] / 2)}


def test_observables_with_uncertainties_and_a_blank():
    data = counts()
    data["moment0"][3] = np.nan
    fit = gpucoag.fit(Problem("constant", [1]), data, uncertainty=0.01)
    slopes = np.nan_to_num(TIMES[1:] / 2 * data["moment0"] ** 2)
    assert fit.params["lam"] == pytest.approx(1.3, rel=1e-5)
    assert fit.standard_errors["lam"] == pytest.approx(0.01 / np.linalg.norm(slopes), rel=1e-3)


def test_the_misfit_is_the_root_mean_square_of_each_scans_relative_distance():
    data = reference.constant(SIZES, TIMES[:, None], 1.3).density * (
        1 + 0.05 * noise(np.random.default_rng(1), (21, 24))
    )
    fit = gpucoag.fit(Problem("constant", [1], initial={1: 1}, concentration=1), series(data))
    model = reference.constant(SIZES, TIMES[:, None], fit.params["lam"]).density
    distances = np.linalg.norm(model - data, axis=1) / np.linalg.norm(data, axis=1)
    assert fit.misfit == pytest.approx(np.sqrt(np.mean(distances**2)), rel=1e-5)


def test_a_bound_a_ridge_and_no_convergence_are_named(monkeypatch):
    with pytest.warns(GpucoagWarning, match="upper bound of lam"):
        assert gpucoag.fit(Problem("constant", [1]), counts(), bounds={"lam": (0.5, 1.1)}).params[
            "lam"
        ] == pytest.approx(1.1, rel=1e-4)
    with pytest.warns(GpucoagWarning, match="cannot tell a from b"):
        gpucoag.fit(Problem("a*b", [1], params={"a": 1, "b": 2}), counts())
    monkeypatch.setattr("gpucoag.fitting.descent.MAX_EVALUATIONS", 1)
    with pytest.warns(GpucoagWarning, match="did not converge"):
        assert not gpucoag.fit(Problem("constant", [1]), counts(30)).converged


@pytest.mark.filterwarnings("ignore:The fit")
def test_a_positive_parameter_stays_positive_and_that_bound_is_named():
    problem = Problem("0", [1], params={"k": 0.5}, processes=[Loss("k"), Source(0.1, 1)])
    fit = gpucoag.fit(problem, {"time": TIMES, "moment0": 1 + 0.2 * TIMES})
    assert (fit.params["k"], fit.converged) == (0, False)
    assert "lower bound of k, which is 0" in fit.warnings[0]


@pytest.mark.slow
def test_a_small_system_is_fitted_by_its_own_mean_and_not_the_mean_field():
    problem = Problem("additive", [1], 6)
    data = {"time": TIMES[1:], "moment0": (1 + 5 * np.exp(-1.3 * TIMES[1:])) / 6}
    fit = gpucoag.fit(problem, data, method="double", replicas=8000, seed=1)
    assert 0 < fit.monte_carlo_errors["lam"] < 0.02
    assert_within_errors(fit.params["lam"], 1.3, 1.4 * fit.monte_carlo_errors["lam"])  # Student's law at 15 degrees
    assert gpucoag.fit(problem.replace(grid=4), data).params["lam"] < 0.9


@pytest.mark.slow
def test_the_tangent_method_fits_too():
    fit = gpucoag.fit(Problem("constant", [1], 5000), counts(), method="tangent", replicas=64, seed=2)
    assert_within_errors(fit.params["lam"], 1.3, 1.4 * fit.monte_carlo_errors["lam"])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"data": {"time": [1, 2], "moment9": [1, 2]}}, "Unknown observable"),
        ({"data": {"time": [1], "moment0": [1]}}, "too few"),
        ({"bounds": {"lam": (2, 3)}}, "between two different bounds"),
        ({"uncertainty": -1}, "must be positive"),
        ({"seed": 1}, "belong to a fit of the stochastic"),
    ],
)
def test_refusals(options, complaint):
    with pytest.raises(InputError, match=complaint):
        gpucoag.fit(Problem("constant", [1]), **{"data": counts(), **options})
