"""Runs are saved, loaded, resumed and merged, and bad files are refused."""

import csv
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import Compute, InputError, Method, Output, Problem, Target
from gpucoag.results.result import record_of
from gpucoag.studies.cases import CASES, run_case
from tests.support.checks import EXAMPLES, ROOT, assert_same_counts

PROBLEM = Problem("soot", [0.5, 2], 300, observe="log(x)")


def soot_run(**options):
    return gpucoag.run(PROBLEM, **{"seed": 1, "replicas": 60, **options})


@pytest.mark.parametrize("case", ["double", "plain", "two-terms", "processes-double", "grid"])
def test_a_result_comes_back_whole(case, tmp_path):
    result = run_case(case, "cpu")
    result.save(tmp_path / "run.nc")
    loaded = gpucoag.load(tmp_path / "run.nc")
    assert_same_counts(loaded, result)
    assert record_of(loaded).job.describe() == record_of(result).job.describe()
    assert record_of(loaded).job.setup.majorants == record_of(result).job.setup.majorants
    assert loaded.problem.initial == CASES[case][0].initial
    xarray.testing.assert_identical(loaded.to_xarray(), result.to_xarray())


def test_plain_xarray_opens_the_file(tmp_path):
    result = soot_run(out=tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc") as data:
        assert data.derivative.dims == ("parameter", "time", "size")
        assert (data.format_version, data.seed, data.backend) == (4, "1", result.backend)
        assert data.derivative.sel(parameter="lam", time=2, size=3) == result.sensitivities["lam"].derivative.mean[1, 2]
        xarray.testing.assert_equal(data[list(result.to_xarray())], result.to_xarray())


def test_the_file_grows_with_the_sizes_seen_and_not_with_n(tmp_path):
    gpucoag.run(Problem("soot", [1e-6], 10**9), seed=1, replicas=2, out=tmp_path / "run.nc")
    assert (tmp_path / "run.nc").stat().st_size < 150_000


def test_format_version_1_still_opens_and_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format-1.nc", tmp_path)
    result = gpucoag.load(path)
    assert (result.replicas, result.seed, result.problem.wrt) == (40, 7, ("df", "lam"))
    with xarray.open_dataset(path) as stored:
        names = [name for name in stored if not name.startswith("exact_")]
        xarray.testing.assert_allclose(stored[names], result.to_xarray()[names])
    assert gpucoag.resume(path, replicas=50).replica_ranges == (range(50),)


def test_csv_is_tidy_and_holds_no_formula(tmp_path):
    result = gpucoag.run(PROBLEM.replace(observe=["-x", "\t+x"]), seed=1, out=tmp_path / "run.csv")
    with (tmp_path / "run.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["observable"] for row in rows} == {"", "moment0", "moment1", "moment2", "'-x", "'+x"}
    assert [rows[1][key] for key in ("quantity", "parameter", "time", "size")] == ["derivative", "lam", "0.5", "2"]
    assert float(rows[1]["mean"]) == result.sensitivities["lam"].derivative.mean[0, 1]


def test_bad_paths_are_refused_before_any_work(tmp_path):
    (tmp_path / "old.nc").write_text("precious")
    (tmp_path / "folder.nc").mkdir()
    paths = {
        "old.nc": "exists already",
        "no/run.nc": "does not exist",
        "run.txt": "must end in",
        "folder.nc": "ordinary",
    }
    for name, complaint in paths.items():
        with pytest.raises(InputError, match=complaint):
            soot_run(out=tmp_path / name, progress=lambda *_: pytest.fail("work began"))
    assert (tmp_path / "old.nc").read_text() == "precious"
    soot_run(out=Output(tmp_path / "old.nc", overwrite=True))
    assert gpucoag.load(tmp_path / "old.nc").replicas == 60


def test_a_file_that_appears_during_the_run_is_left_alone(tmp_path):
    with pytest.raises(gpucoag.SaveError, match="meanwhile") as caught:
        soot_run(out=tmp_path / "run.nc", progress=lambda *_: (tmp_path / "run.nc").write_text("theirs"))
    assert ((tmp_path / "run.nc").read_text(), caught.value.result.replicas) == ("theirs", 60)


def test_damaged_and_foreign_files(tmp_path):
    path = tmp_path / "run.nc"
    soot_run(out=path)
    whole = path.read_bytes()
    for data, complaint in (
        (whole[: len(whole) // 2], "truncated"),
        (b"", "truncated"),
        (b"size,count", "not a gpucoag"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=complaint):
            gpucoag.resume(path)
        assert path.read_bytes() == data
    xarray.Dataset({"a": ("b", [1])}).to_netcdf(path)
    with pytest.raises(InputError, match="not a gpucoag"):
        gpucoag.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file["exact_row_sums"][0, 0] += 1
    with pytest.raises(InputError, match="damaged"):
        gpucoag.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="version 99, which needs a newer"):
        gpucoag.load(path)


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_finished_run_extends_on_another_backend(method, tmp_path):
    options = {"problem": Problem("soot", [0.5], 60), "method": method, "seed": 1, "keep_replicas": True}
    gpucoag.run(**options, replicas=25, compute="numpy", out=tmp_path / "run.nc")
    extended = gpucoag.resume(tmp_path / "run.nc", replicas=60, compute="cpu")
    assert extended.backend == "cpu+numpy"
    assert_same_counts(extended, gpucoag.run(**options, replicas=60))
    assert_same_counts(gpucoag.run(**options, out=Output(tmp_path / "run.nc", resume=True)), extended)


def test_a_run_with_a_target_resumes_to_the_same_count(tmp_path):
    def interrupt(done, _):
        if done > 300:
            raise KeyboardInterrupt

    options = {"replicas": None, "target": Target(0.004), "compute": Compute(batch_size=20)}
    with pytest.raises(KeyboardInterrupt):
        soot_run(**options, out=tmp_path / "run.nc", progress=interrupt)
    assert gpucoag.load(tmp_path / "run.nc").ended_by == "checkpoint"
    assert_same_counts(gpucoag.resume(tmp_path / "run.nc"), soot_run(**options))
    assert gpucoag.resume(tmp_path / "run.nc").ended_by == "precision"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"problem": PROBLEM.replace(params={"lam": 2.2})}, "params lam: 2.1 against 2.2"),
        ({"problem": PROBLEM.replace(particles=301)}, "particles"),
        ({"problem": PROBLEM.replace(times=[0.5])}, "times"),
        ({"method": "single"}, "method: 'double' against 'single'"),
        ({"method": Method(epsilon=0.1)}, "epsilon lam"),
        ({"seed": 2}, "seed"),
    ],
)
def test_resume_and_merge_name_the_difference(change, named, tmp_path):
    first = soot_run(out=tmp_path / "run.nc")
    options = {"problem": PROBLEM, "seed": 1} | change
    with pytest.raises(InputError, match=named):
        gpucoag.run(**options, out=Output(tmp_path / "run.nc", resume=True))
    with pytest.raises(InputError, match=named):
        gpucoag.merge([first, gpucoag.run(**options, first_replica=60)])


def test_merge_equals_one_run_in_any_order_and_refuses_overlap():
    a, b, c = (soot_run(first_replica=first, replicas=20, keep_replicas=True) for first in (0, 20, 40))
    with_gap = gpucoag.merge([c, a])
    assert with_gap.replica_ranges == (range(20), range(40, 60))
    assert_same_counts(gpucoag.merge([b, with_gap]), soot_run(keep_replicas=True))
    with pytest.raises(InputError, match="replicas 40 to 59 would count twice"):
        gpucoag.merge([with_gap, c])


def test_a_partial_result_leaves_out_later_replicas_that_finished_first(monkeypatch):
    import time

    from gpucoag.running.worker import Worker

    whole_run = Worker.run

    def second_batch_is_slow(self, replicas, keep, pulse):
        while 10 in replicas:
            time.sleep(0.01)
            pulse(0, 0, 0)
        return whole_run(self, replicas, keep, pulse)

    monkeypatch.setattr(Worker, "run", second_batch_is_slow)
    partial = soot_run(target=Target(seconds=0.3), compute=Compute("cpu", threads=2, batch_size=10))
    monkeypatch.undo()
    assert 1 < partial.replicas <= 10
    assert_same_counts(partial, soot_run(replicas=partial.replicas, compute="numpy"))
    assert np.isfinite(partial.sensitivities["lam"].total_variance).all()


def test_format_version_2_still_opens_and_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format-2.nc", tmp_path)
    result = gpucoag.load(path)
    assert (result.replicas, result.seed, result.problem.shape, result.problem.grid) == (20, 7, "fractal", 2)
    with xarray.open_dataset(path) as stored:
        names = [name for name in stored if not name.startswith("exact_")]
        xarray.testing.assert_allclose(stored[names], result.to_xarray()[names], atol=0)
    assert result.sensitivities["df"].spreads["source_number"].derivative.mean.tolist() == [0]  # its sides are equal
    assert gpucoag.resume(path, replicas=25, compute="numpy").replica_ranges == (range(25),)


def test_a_physical_file_carries_cf_units(tmp_path):
    problem = Problem("fuchs", ["1h"], 100, initial="lognormal:100nm,1.5", concentration="1e5/cm^3", grid=4)
    gpucoag.run(problem, seed=1, out=tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc", decode_timedelta=False) as data:
        assert [data[name].units for name in ("time", "size", "diameter", "derivative")] == ["s", "m3", "m", "m-3 K-1"]


def test_a_run_with_processes_resumes_to_the_same_counts(tmp_path):
    problem, method = CASES["processes-double"]
    gpucoag.run(problem, method, replicas=20, seed=1, out=tmp_path / "run.nc")
    assert_same_counts(
        gpucoag.resume(tmp_path / "run.nc", replicas=50), gpucoag.run(problem, method, replicas=50, seed=1)
    )


@pytest.mark.slow
def test_threads_save_and_load_while_another_reads_with_xarray(tmp_path):
    result = soot_run(out=tmp_path / "theirs.nc")

    def work(number):
        for _ in range(4):
            if number:
                result.save(tmp_path / f"{number}.nc", overwrite=True)
                assert_same_counts(gpucoag.load(tmp_path / f"{number}.nc"), result)
            else:
                assert xarray.load_dataset(tmp_path / "theirs.nc").seed == "1"

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(work, range(5)))


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_file_that_another_process_holds_is_read_or_said_to_be_in_use(mode, tmp_path):
    path = tmp_path / "run.nc"
    soot_run(out=path)
    code = f"import netCDF4; file = netCDF4.Dataset({str(path)!r}, {mode!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        if mode == "r":
            assert gpucoag.load(path).replicas == 60
        else:
            with pytest.raises(InputError, match="in use"):
                gpucoag.load(path)
        holder.communicate(b"\n")


@pytest.mark.slow
def test_a_large_answer_is_written_in_stretches_of_time(tmp_path, monkeypatch):
    result = gpucoag.run(Problem("soot", [0, 0.5, 1, 2, 3], 200), replicas=40, seed=1, keep_replicas=True)
    result.save(tmp_path / "whole.csv")
    monkeypatch.setattr("gpucoag.fields.store._VALUES_AT_ONCE", 2 * len(result.sizes))
    result.save(tmp_path / "parts.csv")
    result.save(tmp_path / "parts.nc")
    assert (tmp_path / "parts.csv").read_text() == (tmp_path / "whole.csv").read_text()
    with xarray.open_dataset(tmp_path / "parts.nc") as stored:
        np.testing.assert_array_equal(stored.derivative_low[0], result.sensitivities["lam"].derivative.interval[0])
        for name, variable in result.to_xarray().data_vars.items():
            np.testing.assert_array_equal(stored[name], variable)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        f"run {EXAMPLES / 'mixing.toml'} -N 300 -L 10 --method plain --no-errors",
        "run --kernel soot --times 1 -N 100 --keep-replicas",
        f"solve {EXAMPLES / 'urban.toml'} --grid 2 --epsilon 1nm --influence moment0",
        f"solve {EXAMPLES / 'urban.toml'} --grid 2 --sweep density=1000,2000",
    ],
    ids=["components", "run", "solution", "sweep"],
)
def test_files_meet_the_cf_version_that_they_declare(line, command):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    command(f"{line} --out saved.nc")
    with xarray.open_dataset("saved.nc") as stored:
        version = stored.Conventions.removeprefix("CF-")
    CheckSuite.load_all_available_checkers()
    # It takes any axis named time for a calendar's, which CF does not ask. Ours is the time since the start.
    skipped = ["check_spatiotemporal_dims_have_coordinate_vars"]
    assert ComplianceChecker.run_checker("saved.nc", [f"cf:{version}"], 0, "strict", skipped) == (True, False)


def test_the_step_and_the_total_variance_have_units():
    problem = Problem("fuchs", ["1h"], 100, initial="lognormal:100nm,1.5", concentration="1e5/cm^3", grid=4)
    one, two = (
        gpucoag.run(problem.replace(wrt=wrt), seed=1).to_xarray()
        for wrt in (["temperature"], ["temperature", "pressure"])
    )
    assert (one.epsilon.units, one.total_variance.units) == ("K", "m-6 K-2")
    assert two.epsilon_units.values.tolist() == ["K", "Pa"]


def test_format_version_3_still_opens_and_resumes(tmp_path):
    """It has weights, components, a table, a variable and errors."""
    path = Path(shutil.copy(ROOT / "tests" / "data" / "format-3.nc", tmp_path))
    result = gpucoag.load(path)
    assert (result.replicas, result.seed, result.problem.weighting) == (6, 7, 0.5)
    with xarray.open_dataset(path) as stored:
        names = [name for name in stored if not name.startswith("exact_")]
        loaded = result.to_xarray().drop_sel(error="time")  # that kind is younger than the file
        xarray.testing.assert_allclose(stored[names], loaded[names], atol=0)
    assert result.observables["vapour"].mean == pytest.approx(np.exp(-1.5), rel=1e-3)
    assert gpucoag.resume(path, replicas=9, compute="numpy").replica_ranges == (range(9),)
