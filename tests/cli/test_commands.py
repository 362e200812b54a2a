import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag.cli.arguments import parse_arguments
from gpucoag.cli.main import main
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.studies.benchmark import measure
from tests.support.checks import COMMAND, in_process, strict_json

SOOT = "run --kernel soot --times 1 -N 200 --seed 1"


def without_repeats(line):
    """A flag that follows SOOT takes the place of SOOT's own."""
    own = line.removeprefix(SOOT)
    kept = [pair for pair in re.findall(r" -\S+ \S+", SOOT) if f" {pair.split()[0]} " not in own]
    return line if own == line else "run" + "".join(kept) + own


def test_the_contract():
    line = "run --kernel soot --param lam=2.1 --wrt lam --epsilon 0.03 --method double -N 1e3 -L 40 --times 2,1"
    done = in_process(*line.split(), "--seed", 1, "--backend", "cpu", "--threads", 1, "--json")
    document = strict_json(done.stdout)
    result = gpucoag.run(gpucoag.Problem("soot", [1, 2], 1000), replicas=40, seed=1)
    printed, expected = document["sensitivities"]["lam"], result.sensitivities["lam"]
    assert [document[key] for key in ("backend", "seed", "replicas", "times")] == ["cpu", 1, 40, [1, 2]]
    assert document["seconds"] > 0
    assert document["sizes"] == result.sizes.tolist()
    assert printed["derivative"] == expected.derivative.mean.tolist()
    assert printed["variance"] == expected.derivative.variance.tolist()
    assert printed["total_variance"] == expected.total_variance.tolist()
    assert printed["labels"] == {name: counts.tolist() for name, counts in expected.labels.items()}


def test_help_imports_nothing_heavy():
    code = "import sys; from gpucoag.cli.main import *; parse_arguments(['kernels']); print(*sys.modules)"
    assert not {"numpy", "rich"} & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_a_warm_run_imports_only_what_it_uses():
    words = [*SOOT.split(), "--backend", "cpu", "--no-errors"]
    code = f"import sys; from gpucoag.cli.main import main; main({words}); print(*sys.modules)"
    for _ in range(2):
        loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not {"matplotlib", "xarray", "pint", "h5py", "distributed", "scipy.integrate"} & loaded


@pytest.mark.parametrize("method", ["double", "tangent", "plain"])
def test_tables(command, method):
    printed = command(f"{SOOT} --method {method} --compare --observe 'x>3' --bins 1,4,inf --rows all").out
    document = command(f"{SOOT} --method {method} --json")
    first = document["density"]["mean"] if method == "plain" else document["sensitivities"]["lam"]["derivative"]
    lines = printed.splitlines()
    header = next(index for index, line in enumerate(lines) if "error/SE" in line)
    size, value, _, half_width, *_ = lines[header + 2].split()
    last_digit = 10.0 ** -len(value.partition(".")[2])
    assert size == "1"
    assert float(value) == pytest.approx(first[0][0], abs=min(last_digit / 2, float(half_width.rstrip("?"))))
    for text in (
        "95% interval",
        "error/SE",
        "x>3",
        "1 <= x < 4",
        "moment2",
        "seed 1",
        "acceptance",
    ):
        assert text in printed


def test_one_replica_gives_null_and_not_nan(command):
    assert command(f"{SOOT} -L 1 --json")["sensitivities"]["lam"]["total_variance"] == [None]
    assert "n/a" in command(f"{SOOT} -L 1 --full").out


@pytest.mark.slow
def test_an_ascii_terminal():
    printed = in_process(*SOOT.split(), "--full", env={"PYTHONIOENCODING": "ascii"}).stdout
    assert all(name in printed for name in ("dmu/dlam", "mu+", "mu-", "(+)"))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (f"{SOOT} -N 0", "at least 1"),
        (f"{SOOT} -N -1e5", "at least 1"),
        (f"{SOOT} -N 2.5", "whole number"),
        (f"{SOOT} -N 1e30", "above the limit of 2,000,000,000"),
        (f"{SOOT} -L nan", "whole number"),
        (f"{SOOT} -L 1e12 --keep-replicas", "GB of memory"),
        pytest.param(
            f"{SOOT} -N 2e9 --backend cpu --threads 4000 --times {','.join(map(str, range(999)))}",
            "GB of memory",
            id="memory",
        ),
        (f"{SOOT} --times -1,2", "must not be negative"),
        (f"{SOOT} --times 1,inf", "finite"),
        (f"{SOOT} --times ,", "between 1 and"),
        (f"{SOOT} --epsilon 0", "positive"),
        (f"{SOOT} --epsilon 1e-18", "too small"),
        (f"{SOOT} --epsilon 4.2", "lam - epsilon/2 = 0 is inf"),
        ("run --kernel additive --times 1 --epsilon 3", "lam - epsilon/2 = -0.5 is -1 for the pair of sizes (1, 1)"),
        (f"{SOOT} --kernel sot", "Did you mean 'soot'?"),
        (f"{SOOT} --method doubel", "Did you mean 'double'?"),
        (f"{SOOT} --backend nunpy", "Did you mean 'numpy'?"),
        (f"{SOOT} --param lambda=2", "Did you mean 'lam'?"),
        (f"{SOOT} --wrt lamb", "Did you mean 'lam'?"),
        (f"{SOOT} --epsilom 1", "Did you mean '--epsilon'?"),
        ("rnu", "Did you mean 'run'?"),
        (f"{SOOT} --param lam", "NAME=VALUE"),
        (f"{SOOT} --param lam=inf", "finite"),
        (f"{SOOT} --kernel a*x*y", "--param a=VALUE"),
        (f"{SOOT} --kernel x*y --method double", "needs a parameter"),
        (f"{SOOT} --method tangent --epsilon 1", "takes no epsilon"),
        (f"{SOOT} --method tangent --weight 1e20", "millionfold"),
        (f"{SOOT} --observe y", "x alone"),
        (f"{SOOT} --bins 3,2", "ascending"),
        (f"{SOOT} --concentration 0", "positive"),
        (f"{SOOT} --threads 0", "at least 1"),
        (f"{SOOT} --seed -1", "at least 0"),
        (f"{SOOT} --backend cpu --devices 0", "belong to the cuda backend"),
        (f"{SOOT} --plot figure.doc", "must end in"),
        (f"{SOOT} --resume", "needs the file"),
        (f"{SOOT} --target-se 1 --target-observable moment3", "Did you mean"),
        ("run --kernel soot --times 1 --first-replica 5", "needs a seed"),
        ("run --kernel soot", "--times is required"),
        ("show missing.nc", "Cannot read"),
        ("study varience --out s", "Did you mean 'variance'?"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, line, complaint):
    printed = command(without_repeats(line), status=2)
    assert complaint in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.slow
def test_a_job_array_merges_shows_and_plots(command, tmp_path):
    for first in (0, 50):
        command(f"{SOOT} -L 50 --first-replica {first} --out part{first}.nc")
    command("merge part0.nc part50.nc --out all.nc")
    assert command("show all.nc --json")["sensitivities"] == command(f"{SOOT} -L 100 --json")["sensitivities"]
    assert "would count twice" in command("merge all.nc part0.nc", status=2).err
    command("plot all.nc --compare")
    command(f"{SOOT} --plot run.svg")
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "run.svg").read_text()


def test_resume_takes_the_same_flags_or_none(command):
    line = f"{SOOT} --initial geometric:3 --bins 1,5 --observe x**3 --epsilon 0.1 --out run.nc --resume --json"
    command(f"{line} -L 10")
    assert command(f"{line} -L 20")["replicas"] == 20
    assert command("run --resume run.nc -L 30 --json")["sensitivities"]["lam"]["epsilon"] == 0.1
    assert "params lam: 2.1 against 3.0" in command(f"{line} --param lam=3", status=2).err


def test_rounding_and_what_ended_the_run_are_reported(command):
    printed = command(f"{SOOT} --initial geometric:3 --target-se 1e-9 -L 150")
    assert "Rounding moved no count" in printed.err
    assert "budget of replicas ended the run before the target" in printed.out


def test_solve(command):
    document = command("solve --kernel additive --times 1 -N 1e6 --epsilon 0.06 --json")
    sizes, printed = np.array(document["sizes"]), document["sensitivities"]["lam"]
    exact = [gpucoag.reference.additive(sizes, 1, lam) for lam in (1, 1.03, 0.97)]
    np.testing.assert_allclose(printed["derivative"][0], exact[0].derivative, atol=1e-8)
    np.testing.assert_allclose(
        printed["central_difference"][0], (exact[1].density - exact[2].density) / 0.06, atol=1e-7
    )
    assert (
        f"truncated at size {document['truncation']:,}"
        in command("solve --kernel additive --times 1 --epsilon 0.06").out
    )


def test_kernels(command):
    printed = command("kernels").out
    assert all(name in printed and entry.formula in printed for name, entry in BUILT_IN.items())
    assert command("kernels --json")["soot"]["epsilon"] == {"lam": 0.03}


@pytest.mark.slow
def test_doctor(command, cupy_double, monkeypatch):
    cupy_double.finds_races = False  # those builds are slow, and tests/backends has them
    assert {name: each["state"] for name, each in command("doctor --json").items()} == dict.fromkeys(
        ["cuda", "cpu", "numpy"], "ok"
    )
    cupy_double.cuda.runtime.getDeviceCount = lambda: 0
    monkeypatch.setattr("gpucoag.backends.lockstep.random.minus_log", lambda u: -1.01 * np.log(u))
    printed = command("doctor", status=1).out
    assert "No CUDA device was found" in printed
    assert "DIFFERS from NumPy" in printed


@pytest.mark.slow
def test_the_doctor_s_report_has_every_check_and_finds_a_faulty_card(command, cupy_double, monkeypatch):
    monkeypatch.setattr("gpucoag.studies.report.REPORTED_CASES", ["double"])
    monkeypatch.setattr("gpucoag.studies.report.LAW_REPLICAS", 1000)
    monkeypatch.setattr(
        "gpucoag.studies.report.measure",
        lambda problem, *rest: measure(problem.replace(particles=9), "double", rest[1], 8, 1),
    )
    cupy_double.finds_races = False
    cupy_double.edit = lambda code: (
        code.replace("draws.wait, rates", "2 * draws.wait, rates") if "#define THREAD_LAYOUT" in code else code
    )
    command("doctor --report report.json", status=1)
    found = json.loads(Path("report.json").read_text())["backends"]
    failed = {
        title: [name for name, each in own["checks"].items() if not each["passed"]] for title, own in found.items()
    }
    assert failed["cpu"] == failed["cuda, warp"] == []
    assert {"counts of double", "law of the densities"} <= set(failed["cuda, thread"])
    assert found["cuda, warp"]["checks"]["speed on soot"]["replicas"] == 8


def test_bench(command, cupy_double):
    document = command("bench -N 50 -L 40,80 --layout thread --method double --method tangent --json")
    assert set(document["hardware"]) == {"cuda", "cpu", "numpy"}
    assert len(document["rows"]) == 12
    assert all(
        row["replicas_per_second"] == pytest.approx(row["replicas"] / row["seconds"]) for row in document["rows"]
    )
    assert "| cpu | double | 50 |" in command("bench -N 50 --backend cpu --method double --seconds 0.05 --markdown").out


def test_bench_keeps_the_rows_of_the_backends_that_work(capsys, cupy_double):
    def fail(*_):
        raise cupy_double.cuda.driver.CUDADriverError("CUDA_ERROR_ILLEGAL_ADDRESS")

    cupy_double.before_launch = fail
    assert main(["bench", "-N", "50", "-L", "40", "--layout", "thread", "--method", "double", "--json"]) == 1
    printed = capsys.readouterr()
    document = strict_json(printed.out)
    assert [row["backend"] for row in document["rows"]] == ["cpu", "numpy"]
    assert [(each["backend"], each["particles"]) for each in document["failures"]] == [("cuda", 50)]
    assert "No row for cuda, double, N = 50. Device 0 failed (CUDA_ERROR_ILLEGAL_ADDRESS)" in printed.err


def test_repeated_times_and_starts_add_up(command):
    line = "run --kernel soot --method plain --times 0 --times 1,2 --initial monodisperse:1 --initial monodisperse:3"
    document = command(f"{line} -N 10 --seed 1 --json")
    assert document["times"] == [0, 1, 2]
    at_start = zip(document["sizes"], document["density"]["mean"][0], strict=True)
    assert {size: density for size, density in at_start if density} == {1: 0.5, 3: 0.5}


@pytest.mark.parametrize("name", ["run", "solve", "fit", "show", "merge", "plot", "study", "bench"])
def test_no_flag_silently_drops_an_earlier_value(name, capsys):
    with pytest.raises(SystemExit):
        parse_arguments([name, "--help-all"])
    flags = set(re.findall(r"^  (?:-\w \S+, |-\w, )?(--[\w-]+) \S", capsys.readouterr().out, re.MULTILINE))
    assert len(flags) > 3
    required = {"fit": ["--data", "d"], "study": ["variance", "--out", "o"], "bench": [], "run": [], "solve": []}
    for flag in flags:
        try:
            parsed = parse_arguments([name, *required.get(name, ["file"]), flag, "first", flag, "second"])
        except gpucoag.InputError as error:
            assert "is given twice" in str(error)  # noqa: PT017
        else:
            assert ["first", "second"] in [each[-2:] for each in vars(parsed).values() if isinstance(each, list)]


@pytest.mark.parametrize("line", ["run --method double", "run --method tangent", "run --method single", "solve"])
def test_every_method_says_that_the_kernel_jumps_with_a_threshold(command, line):
    flags = "--kernel '2 if max(x,y)>c else 1' --param c=10 --times 1" + " -N 50 --backend numpy" * (line != "solve")
    assert re.search(r"jumps with c.*--epsilon c=1.*smooth switch", command(f"{line} {flags}").err)


def test_a_rough_kernel_that_solve_cannot_reach_names_the_real_cap_and_the_grid(command, tmp_path):
    (tmp_path / "start.csv").write_text("size,count\n1,1\n2000,1\n")
    errors = command("solve --kernel a*min(x,y)**0.1 --param a=1 --times 1 --max-size 1e6 --initial start.csv").err
    assert "end at 2,048 whatever --max-size is" in errors
    assert "--grid 32" in errors


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(("redirection", "cause"), [(">/dev/full", "No space left on device"), (">&-", "it is closed")])
def test_a_full_or_closed_output_gives_one_line_and_loses_no_file(redirection, cause, tmp_path):
    line = f"{shlex.join(COMMAND)} solve --kernel constant --times 2 --out saved.nc {redirection}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, f"error: Could not write to standard output: {cause}.\n")
    assert gpucoag.load(tmp_path / "saved.nc").observables["moment0"] == pytest.approx(0.5)
