"""Runs with exact sizes are saved, resumed, merged, swept and spread over a cluster. All share one build."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Compute, InputError, Problem, Result
from gpucoag.model.forms import kernel_at
from gpucoag.posing.problem import model_of
from gpucoag.results.result import record_of
from tests.support.checks import FALSE_ALARM, ROOT, assert_same_counts
from tests.support.coated_aggregates import PROBLEM

pytestmark = pytest.mark.slow
ON_CPU = Compute("cpu", threads=1)


def run(replicas, problem=PROBLEM, **options):
    return gpucoag.run(problem, replicas=replicas, seed=1, **{"compute": ON_CPU, **options})


@pytest.fixture(scope="module")
def whole():
    return run(12)


@pytest.mark.parametrize("compute", [ON_CPU, "numpy"], ids=["cpu", "numpy"])
def test_a_saved_run_resumes_to_the_bits_of_an_uninterrupted_one(compute, tmp_path):
    path = tmp_path / "run.nc"
    problem = PROBLEM.replace(particles=10, passes=3) if compute == "numpy" else PROBLEM
    first = run(2, problem, out=path, compute=compute)
    assert_same_counts(gpucoag.load(path), first)
    assert_same_counts(gpucoag.resume(path, replicas=5, compute=compute), run(5, problem, compute=compute))


def test_a_result_can_be_pickled(whole):
    assert_same_counts(pickle.loads(pickle.dumps(whole)), whole)


def test_format_version_4_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format-4.nc", tmp_path)
    before = gpucoag.load(path).observables["primary_diameter"]
    resumed = gpucoag.resume(path, replicas=80, compute=ON_CPU)
    assert resumed.replica_ranges == (range(80),)
    assert (abs(resumed.observables["primary_diameter"].mean - before.mean) < 4 * before.standard_error).all()


def test_shares_merge_though_their_pilots_and_their_bounds_differ(whole):
    record = record_of(run(7, first_replica=5))
    job = record.job.with_higher_bounds(2)
    forecast = job.setup.forecast
    [schedule] = forecast.schedules
    forecast = replace(
        forecast,
        schedules=(replace(schedule, edges=tuple(np.nextafter(schedule.edges, 0))),),
        mover_bounds=np.nextafter(forecast.mover_bounds, 1).tolist(),
    )
    of_other_machine = Result(replace(record, job=replace(job, setup=replace(job.setup, forecast=forecast))))
    assert_same_counts(gpucoag.merge([run(5), of_other_machine]), whole)


def test_shares_with_other_passes_are_not_merged(whole):
    with pytest.raises(InputError, match="differ in passes"):
        gpucoag.merge([whole, run(2, PROBLEM.replace(passes=5), first_replica=12)])


def test_a_sweep_holds_the_runs_of_its_values(whole, tmp_path):
    path = tmp_path / "sweep.nc"
    gpucoag.sweep(PROBLEM, "tau", ["5s", "10s"], lambda problem: run(12, problem)).save(path)
    swept = gpucoag.load(path)
    assert_same_counts(swept.answers[1], whole)
    diameters = swept.to_xarray()["primary_diameter"].sel(swept=10).dropna("diameter", how="all")
    np.testing.assert_array_equal(diameters, whole.spectrum.primary_diameter.mean)


def test_a_cluster_equals_the_local_run(whole):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_counts(run(12, compute=Compute("cpu", cluster=client, batch_size=4)), whole)


def test_the_majorant_bounds_the_kernel_between_new_particles(whole):
    """The weights do not lower the rate of these two, since the smaller is of the start's typical size."""
    of_spheres = kernel_at(model_of(Problem("fuchs", [1], params={"density": 2000})))
    small, large = np.pi / 6 * np.array([20e-9, 40e-9]) ** 3
    assert whole.majorant()(small, large) > of_spheres(small, large)


def test_the_intervals_of_the_primaries_by_channel_match_their_scatter_between_runs():
    shares = [run(40, first_replica=40 * index).sensitivities["tau"].spectrum for index in range(30)]
    for name in ("primary_diameter", "primaries"):
        for aspect in ("value", "derivative"):
            estimates = [getattr(getattr(spectrum, name), aspect) for spectrum in shares]
            means = np.array([estimate.mean[-1, 2] for estimate in estimates])  # from 30 to 45 nm
            stated_variance = np.mean([estimate.standard_error[-1, 2] ** 2 for estimate in estimates])
            low, high = stats.chi2.interval(1 - FALSE_ALARM, len(means) - 1)
            assert low < (len(means) - 1) * means.var(ddof=1) / stated_variance < high, (name, aspect)


def test_unsintered_primaries_keep_their_size_in_every_channel():
    """Without a vapour or sintering, an aggregate of the diameter D has (D/20 nm)^1.8 of the first particles."""
    problem = PROBLEM.replace(
        initial="monodisperse:size=20nm,number=1e9/cm^3,core=1",
        params={"tau": "1e20s"},
        variables={"gas": {"start": "0ug/m^3"}},
        channels=8,
    )
    result = run(8, problem)
    spectrum = result.spectrum
    is_occupied = spectrum.number.mean > 0
    np.testing.assert_allclose(spectrum.primary_diameter.mean[is_occupied], 20e-9, rtol=1e-9)
    assert np.isnan(spectrum.primary_diameter.mean[~is_occupied]).all()
    at_edges = (spectrum.edges / 20e-9) ** 1.8
    is_within = (at_edges[:-1] <= spectrum.primaries.mean) & (spectrum.primaries.mean <= at_edges[1:])
    assert is_within[is_occupied].all()
    assert spectrum.edges[-1] > 100e-9

    widths = np.diff(np.log10(spectrum.edges))
    observables = result.observables
    np.testing.assert_allclose(spectrum.number.mean @ widths, observables["moment0"].mean, rtol=1e-9)
    np.testing.assert_allclose(result.composition.totals["area"].mean @ widths, observables["area"].mean, rtol=1e-9)
    np.testing.assert_allclose(observables["primary_diameter"].mean, 20e-9, rtol=1e-9)
