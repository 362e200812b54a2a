"""Kept samples agree with the tallies, which are summed apart from them, and with an exact law."""

import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import gpucoag
from gpucoag import Compute, InputError, Method, Output, Problem
from gpucoag.backends import count_keeper, cpu, layout
from gpucoag.fields import store
from gpucoag.results import estimator
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.running import kept_memory
from gpucoag.running.driver import Driver
from gpucoag.studies.cases import CASES, EXACT_CASES
from tests.support.checks import assert_same_counts, slow_but

pytestmark = pytest.mark.filterwarnings("ignore:Only .* of attempted")
SMALL = Problem("additive", [0.2, 0.5], 20)
ON_COMMAND_LINE = "run --kernel additive --times 0.2,0.5 -N 20 --seed 1 --backend numpy --no-errors"
# Between them: borrowed slots, two pairs of labels, a changing gas, weights on a grid and components.
KINDS = ["double", "plain", "two-tangents", "gas-tangent", "processes-gas", "mixed-weights"]


def small_run(**options):
    defaults = {"method": Method(epsilon=0.2), "replicas": 12, "seed": 1, "compute": "numpy", "finite": True}
    return gpucoag.run(SMALL, **(defaults | options))


def case_run(name, compute, **options):
    problem, method = (CASES | EXACT_CASES)[name]
    with unwarned_of_finite_size():
        return gpucoag.run(problem, method, replicas=5, seed=3, compute=compute, **options)


def assert_samples_match(estimate):
    scale = np.abs(estimate.samples).max()
    np.testing.assert_allclose(estimate.samples.mean(axis=0), estimate.mean, rtol=1e-9, atol=1e-12 * scale)
    variance = estimate.samples.var(axis=0, ddof=1)
    np.testing.assert_allclose(variance, estimate.variance, rtol=1e-8, atol=1e-12 * scale**2)


def assert_labels_match(result):
    for sensitivity in result.sensitivities.values():
        for label, counts in sensitivity.label_samples.items():
            np.testing.assert_allclose(counts.mean(axis=0), sensitivity.labels[label], rtol=1e-14)


def assert_all_match(result):
    assert_labels_match(result)
    if not result.sensitivities:
        assert_samples_match(result.density)
    for sensitivity in result.sensitivities.values():
        for estimate in (sensitivity.derivative, sensitivity.plus, sensitivity.minus):
            assert_samples_match(estimate)


@pytest.mark.parametrize("one_sided", [None, {"lam": 1}, {"lam": -1}])
def test_the_value_under_a_difference_has_samples(one_sided):
    result = small_run(method=Method(epsilon=0.2, one_sided=one_sided), keep_replicas=True)
    observed = result.sensitivities["lam"].observables["moment2"]
    for estimate in (observed.plus, observed.minus, observed.derivative, observed.value, result.observables["moment2"]):
        assert_samples_match(estimate)
    in_xarray = result.to_xarray().observed_samples.sel(observable="moment2")
    np.testing.assert_array_equal(in_xarray, observed.value.samples)


def test_each_replica_agrees_with_its_own_observables():
    result = small_run(keep_densities=True)
    sensitivity = result.sensitivities["lam"]
    for aspect in ("derivative", "plus", "minus"):
        moment = getattr(sensitivity.observables["moment2"], aspect).samples
        np.testing.assert_allclose(getattr(sensitivity, aspect).samples @ result.sizes**2, moment, atol=1e-12)
    labels = sensitivity.label_samples
    number = sensitivity.observables["moment0"]
    np.testing.assert_allclose((labels["shared"] + labels["plus"]) / 20, number.plus.samples)
    np.testing.assert_allclose((labels["shared"] + labels["minus"]) / 20, number.minus.samples)


def test_three_particles_follow_their_exact_law():
    """Under the constant kernel a, three monomers merge at the rate a, and the last two particles at a/3."""
    replicas = 4000
    problem = Problem("a", [1], 3, params={"a": 1})
    options = {"replicas": replicas, "seed": 1, "compute": "numpy", "finite": True}
    sensitivity = gpucoag.run(problem, Method(epsilon=0.8), keep_densities=True, **options).sensitivities["a"]
    for system, rate in ((sensitivity.plus, 1.4), (sensitivity.minus, 0.6)):
        counts = np.rint(3 * system.samples[:, 0])
        none_merged = np.exp(-rate)
        one_merged = 1.5 * (np.exp(-rate / 3) - none_merged)
        law = {(3, 0, 0): none_merged, (1, 1, 0): one_merged, (0, 0, 1): 1 - none_merged - one_merged}
        for state, chance in law.items():
            share = (counts == state).all(axis=1).mean()
            assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / replicas)


@pytest.mark.parametrize("case", slow_but(KINDS, "plain"))
def test_samples_have_the_tallied_means_and_variances(case):
    assert_all_match(case_run(case, "numpy", keep_densities=True))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["double", "two-tangents", "exact-double"])
def test_compiled_backends_keep_the_same(case, cupy_double, monkeypatch):
    monkeypatch.setattr(cpu, "ATTEMPTS_PER_CALL", 173)  # calls end in the middle of replicas
    monkeypatch.setattr(layout, "LISTED_ROWS", 1)  # replicas wait for room on the list
    on_cpu = case_run(case, "cpu", keep_densities=True)
    assert_all_match(on_cpu)
    if case not in EXACT_CASES:
        assert_same_counts(on_cpu, case_run(case, "numpy", keep_densities=True))
    assert_same_counts(on_cpu, case_run(case, Compute(layout="warp"), keep_densities=True))
    without_sizes = case_run(case, Compute(layout="thread"), keep_replicas=True)
    for name, sensitivity in without_sizes.sensitivities.items():
        np.testing.assert_equal(sensitivity.label_samples, on_cpu.sensitivities[name].label_samples)


def test_a_batch_that_is_cut_into_pieces_keeps_the_same(monkeypatch):
    whole = small_run(replicas=4, keep_densities=True)
    monkeypatch.setattr(count_keeper, "_MOST_TABLE_BYTES", 1)
    assert_same_counts(small_run(replicas=4, keep_densities=True), whole)


def test_only_what_is_asked_for_is_kept():
    assert small_run().sensitivities["lam"].label_samples is None
    result = small_run(keep_replicas=True)
    assert_labels_match(result)
    with pytest.raises(InputError, match="keep_densities"):
        result.sensitivities["lam"].derivative.quantiles([0.5])
    assert "derivative_samples" not in result.to_xarray()


def test_means_do_not_lay_out_the_samples_by_size(monkeypatch):
    monkeypatch.setattr(estimator, "size_samples", lambda *_, **__: pytest.fail("laid out"))
    result = small_run(keep_densities=True)
    sensitivity = result.sensitivities["lam"]
    assert sensitivity.derivative.mean.shape == sensitivity.relative.mean.shape
    assert len(result.to_dataframe())


def test_merging_fills_a_gap_in_order():
    first, middle, last = (small_run(first_replica=start, replicas=4, keep_densities=True) for start in (0, 4, 8))
    assert_same_counts(gpucoag.merge([middle, gpucoag.merge([last, first])]), small_run(keep_densities=True))
    with pytest.raises(InputError, match="kept each replica's densities"):
        gpucoag.merge([first, small_run(first_replica=4, keep_replicas=True)])


@pytest.mark.slow
def test_files_keep_the_samples_and_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_VALUES_AT_ONCE", 1)  # so that each time is written alone
    path = tmp_path / "run.nc"
    problem = Problem("a + b*(x + y)", [0.2, 0.5], 20, params={"a": 1, "b": 0.5})
    options = {"seed": 1, "compute": "numpy", "finite": True, "keep_densities": True}
    gpucoag.run(problem, replicas=3, out=path, **options)
    gpucoag.resume(path, replicas=7, compute="numpy", finite=True)
    whole = gpucoag.run(problem, replicas=7, **options)
    assert_same_counts(gpucoag.load(path), whole)
    sensitivity = whole.sensitivities["b"]
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.derivative_samples.dims == ("parameter", "replica", "time", "size")
        np.testing.assert_array_equal(data.minus_samples.sel(parameter="b"), sensitivity.minus.samples)
        counts = data.labels_samples.sel(parameter="b", label="minus")
        np.testing.assert_array_equal(counts, sensitivity.label_samples["minus"])


@pytest.mark.slow
def test_a_file_of_the_last_release_has_values_and_no_counts(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "kept-format-3.nc", tmp_path)
    merged = gpucoag.merge([gpucoag.load(path), small_run(first_replica=6, replicas=6, keep_replicas=True)])
    with pytest.raises(InputError, match="keep densities"):
        small_run(keep_densities=True, out=Output(path, resume=True))
    gpucoag.resume(path, replicas=12, compute="numpy", finite=True)
    for result in (merged, gpucoag.load(path)):
        assert result.observables["moment2"].samples.shape == (12, 2)
        assert_samples_match(result.observables["moment2"])
        assert result.sensitivities["lam"].label_samples is None
        assert "labels_samples" not in result.to_xarray()


def test_the_table_has_a_row_for_each_sample(command):
    command(f"{ON_COMMAND_LINE} -L 5 --epsilon 0.2 --first-replica 10 --keep-densities --out-samples samples.csv")
    sensitivity = small_run(replicas=5, first_replica=10, keep_densities=True).sensitivities["lam"]
    table = pandas.read_csv("samples.csv")
    assert list(table.replica.unique()) == [10, 11, 12, 13, 14]
    expected = {
        ("derivative", "number density"): sensitivity.derivative.samples,
        ("value", "moment2"): sensitivity.observables["moment2"].value.samples,
        ("minus", "moment0"): sensitivity.observables["moment0"].minus.samples,
        ("labels", "shared"): sensitivity.label_samples["shared"],
    }
    for (quantity, name), samples in expected.items():
        rows = table[(table.quantity == quantity) & (table.observable == name)]
        np.testing.assert_allclose(rows.sort_values(["replica", "time", "size"]).value, samples.ravel())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out-samples samples.nc", "must end in .csv"),
        ("--out-samples same.csv --out same.csv", "a file of its own"),
        ("--out-samples samples.csv --sweep lam=1,2", "not a sweep"),
        ("--keep-densities --extrapolate", "no --keep-densities"),
        ("--keep-densities --target-se 1e-9", "GB of memory"),
    ],
)
def test_refusals(command, flags, message):
    assert message in command(f"{ON_COMMAND_LINE} {flags}", status=2).err


def test_a_run_without_samples_has_no_table(command):
    with pytest.raises(InputError, match="no samples"):
        small_run().save_samples("samples.csv")
    small_run().save("run.nc")
    assert "no samples" in command("show run.nc --out-samples samples.csv", status=2).err


@pytest.fixture
def three_gigabytes(monkeypatch):
    def require_memory(needed, remedy):
        if needed > 3e9:  # a million replicas' observables take 0.8 GB, and their 100 sizes or more 9.6 GB
            raise InputError(remedy)

    monkeypatch.setattr(kept_memory, "require_memory", require_memory)


@pytest.mark.parametrize("grid", [None, 128])
def test_too_many_sizes_of_the_start_are_refused_at_once(grid, three_gigabytes, monkeypatch):
    monkeypatch.setattr(Driver, "drive", lambda *_: pytest.fail("The run began."))
    problem = Problem("additive", [0, 1e-3], initial=dict.fromkeys(range(1, 101), 1), grid=grid)
    with pytest.raises(InputError, match="have 100 sizes or more"):
        gpucoag.run(problem, replicas=10**6, compute="numpy", keep_densities=True)


def test_too_many_later_sizes_are_refused_after_the_first_batch(three_gigabytes):
    problem = Problem("additive", [1e-4, 1e-3], initial=dict.fromkeys(range(1, 101), 1))
    with pytest.raises(InputError, match="sizes or more"):
        gpucoag.run(problem, replicas=10**6, compute=Compute("numpy", batch_size=2), keep_densities=True)


def test_the_table_does_not_replace_an_input(command):
    start = Path("start.csv")
    start.write_text("size,count\n1,10\n2,5\n")
    line = "run --kernel additive --times 1 --initial start.csv --out-samples start.csv --overwrite"
    assert "which the problem reads" in command(line, status=2).err
    assert start.read_text() == "size,count\n1,10\n2,5\n"


def test_a_histogram_does_not_pool_the_sizes():
    with pytest.raises(InputError, match="many sizes"):
        small_run(keep_densities=True).sensitivities["lam"].derivative.histogram()
