"""The uncertainty that the parameters give each observable, against closed forms.

Under a constant kernel K, from monomers of density c, the number is c/(1 + K c t/2) and the second moment c + K c² t.
"""

import csv
import warnings

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Method, Problem

TIMES = np.array([0, 1, 2.0])


def product(errors=None, **changes):
    errors = errors or {"a": "3%", "b": 0.02}
    return Problem("a*b", TIMES, 200, params={"a": 2, "b": 0.5}, param_errors=errors, **changes)


def number_deviation(relative_error):
    """Returns that of the number where K = 1 has this error."""
    return relative_error * TIMES / 2 / (1 + TIMES / 2) ** 2


def test_independent_errors_add_in_squares_whatever_is_in_wrt():
    solution = gpucoag.solve(product(wrt="a"))
    number = solution.from_params["moment0"]
    assert number.standard_deviation == pytest.approx(number_deviation(0.05), rel=1e-5)
    assert list(number.shares) == ["b", "a"]
    assert number.shares["a"] == pytest.approx([0, 9 / 25, 9 / 25])
    assert not number.noise.any()
    assert not solution.from_params["moment1"].standard_deviation.any()
    assert solution.problem.wrt == ("a",)
    measured = gpucoag.measure_errors(solution)
    assert np.array_equal(measured.from_params["moment0"].standard_deviation, number.standard_deviation)


def test_shares_add_up_to_one_under_correlations():
    number = gpucoag.solve(product(param_correlations={"a, b": -0.9})).from_params["moment0"]
    variance = 0.03**2 + 0.04**2 - 2 * 0.9 * 0.03 * 0.04
    assert number.standard_deviation == pytest.approx(number_deviation(variance**0.5), rel=1e-5)
    assert number.shares["a"][-1] == pytest.approx((0.03**2 - 0.9 * 0.03 * 0.04) / variance, rel=1e-5)
    assert sum(number.shares.values()) == pytest.approx([0, 1, 1])


def test_an_array_counts_as_one_and_the_start_may_be_uncertain():
    errors = {"w": "4%", "concentration": "1%"}
    problem = Problem("w[0] + w[1]", [2], params={"w": [0.5, 0.5]}, param_errors=errors, param_correlations={"w": 1})
    second = gpucoag.solve(problem).from_params["moment2"]
    assert second.standard_deviation == pytest.approx(np.hypot(0.04 * 2, 0.01 * 5), rel=1e-5)
    assert second.shares == {"w": pytest.approx(64 / 89), "concentration": pytest.approx(25 / 89)}


def test_an_unknown_error_spoils_only_what_depends_on_it():
    with pytest.warns(GpucoagWarning, match="error of a is unknown"):
        from_params = gpucoag.solve(product({"a": "unknown", "b": "1%"})).from_params
    assert np.isnan(from_params["moment0"].standard_deviation[1:]).all()
    assert not from_params["moment1"].standard_deviation.any()


@pytest.mark.parametrize(
    ("kernel", "error", "evidence"),
    [
        ("a", "50%", r"moment0 at t = 8 changes by \+66\.\d%, where the estimate has \+40"),
        ("1 + (a - 1)**2", "30%", "mostly in a, moment2"),  # at a peak, where the linear estimate is 0
        ("a", "150%", "too large for a linear estimate"),
    ],
)
def test_large_errors_get_a_warning_with_evidence(kernel, error, evidence):
    with pytest.warns(GpucoagWarning, match=evidence):
        gpucoag.solve(Problem(kernel, [8], params={"a": 1}, param_errors={"a": error}))


def test_a_fits_ridge_gets_no_false_alarm():
    errors = {"a": {"deviation": 0.6, "fitted": 2}, "b": {"deviation": 0.15, "fitted": 0.5}}
    with warnings.catch_warnings(action="error"):
        gpucoag.solve(product(errors, param_correlations={"a, b": -0.999}))


def test_a_value_at_its_bound_gets_no_false_alarm():
    problem = Problem("1", [1], params={"k": 0}, processes=[gpucoag.Loss("k")], param_errors={"k": 0.01}, grid=1)
    with warnings.catch_warnings(action="error"):
        mass = gpucoag.solve(problem).from_params["moment1"]
    assert mass.standard_deviation == pytest.approx(0.01, rel=1e-4)


def test_json_files_and_the_summary_have_it(command, tmp_path):
    flags = "--kernel a*b --param a=2 --param b=0.5 --times 0,1,2 --param-error a=3% --param-error b=0.02 --no-errors"
    document = command(f"solve {flags} --json --out {tmp_path / 'a.nc'}")
    from_params = document["observables"]["moment0"]["from_params"]
    assert from_params["standard_deviation"] == pytest.approx(number_deviation(0.05), rel=1e-5)
    assert from_params["shares"]["b"] == pytest.approx([0, 0.64, 0.64])

    loaded = gpucoag.load(tmp_path / "a.nc")
    assert loaded.from_params["moment0"].standard_deviation.tolist() == from_params["standard_deviation"]
    shares = loaded.to_xarray()["from_params_share"].sel(observable="moment0", uncertain="b")
    assert shares.values.tolist() == from_params["shares"]["b"]

    text = command(f"show {tmp_path / 'a.nc'} --no-errors --out {tmp_path / 'a.csv'}").out
    assert "± 0.011" in text
    assert text.index("64.0%") < text.index("36.0%")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    in_table = [row["mean"] for row in rows if (row["quantity"], row["observable"]) == ("from_params", "moment0")]
    assert list(map(float, in_table)) == from_params["standard_deviation"]


@pytest.mark.slow
def test_the_figure_has_the_band_and_ranks_fifty_parameters():
    params = {f"k{index}": 0.001 * (index + 1) for index in range(50)}
    problem = Problem("+".join(params), TIMES, params=params, param_errors=dict.fromkeys(params, "10%"), grid=4)
    solution = gpucoag.solve(problem)
    value, ranking, *_ = gpucoag.plot(solution, observable="moment0").axes
    lowest = value.collections[0].get_paths()[0].vertices[:, 1].min()
    deviation = solution.from_params["moment0"].standard_deviation
    assert lowest == pytest.approx(solution.observables["moment0"][-1] - deviation[-1])
    labels = [label.get_text() for label in ranking.get_yticklabels()]
    assert labels == [*(f"k{index}" for index in range(49, 40, -1)), "41 others"]
    assert sum(bar.get_width() for bar in ranking.patches) == pytest.approx(100)


def test_a_sweep_keeps_typed_errors_and_drops_a_fits(tmp_path):
    problem = product({"a": {"deviation": 0.06, "fitted": 2}, "b": "4%"})
    swept = gpucoag.sweep(problem, "a", [2, 1])
    assert [list(answer.from_params["moment0"].shares) for answer in swept.answers] == [["b", "a"], ["b"]]
    swept.save(tmp_path / "sweep.nc")
    loaded = gpucoag.load(tmp_path / "sweep.nc").to_xarray()
    assert loaded["from_params"].sel(observable="moment2", time=2).values == pytest.approx([0.1, 0.04], rel=1e-5)


@pytest.mark.slow
class TestRuns:
    @staticmethod
    def run(problem, method=None, **options):
        return gpucoag.run(problem, method, **{"replicas": 100, "seed": 1, "compute": "numpy", **options}, finite=True)

    def test_a_run_adds_its_derivatives_and_resumes(self, tmp_path):
        problem = product(wrt="a")
        out = gpucoag.Output(tmp_path / "run.nc", resume=True)
        self.run(problem, Method(epsilon=0.4), replicas=50, out=out)
        result = self.run(problem, Method(epsilon=0.4), out=out)
        assert result.method.epsilon["b"] < 0.1
        number = result.from_params["moment0"]
        assert (np.abs(number.standard_deviation - number_deviation(0.05)) <= 2 * number.noise).all()
        assert gpucoag.resume(out.path, compute="numpy", finite=True).replicas == 100

    def test_a_run_without_wrt_keeps_its_density_and_a_plain_one_says_what_it_lacks(self):
        result = self.run(product(wrt=[]).replace(particles=10, times=[0, 1]), replicas=5)
        assert result.density.mean[0, 0] == 1
        assert result.from_params["moment0"].noise[-1] > 0
        with pytest.raises(InputError, match="another method than plain"):
            _ = self.run(product(), "plain", replicas=2).from_params

    def test_the_variance_has_no_bias_from_noise(self):
        # The second moment is linear in K, so a difference has no bias. That from N is a few per cent.
        problem = Problem("a", [0.5], 100, params={"a": 1}, param_errors={"a": 0.1})
        method = Method("independent", epsilon=0.1)
        stated = []
        raw = []
        for seed in range(40):
            result = self.run(problem, method, replicas=20, seed=seed)
            derivative = result.sensitivities["a"].observables["moment2"].derivative
            stated.append(result.from_params["moment2"].standard_deviation[0] ** 2)
            raw.append(0.01 * derivative.mean[0] ** 2)
            assert stated[-1] == pytest.approx(max(raw[-1] - 0.01 * derivative.standard_error[0] ** 2, 0))
        exact = (0.1 * 0.5) ** 2
        assert abs(np.mean(stated) - exact) < 3 * np.std(stated) / np.sqrt(len(stated))
