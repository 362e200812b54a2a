"""The files that a fit writes. All data are made up."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import Experiment, GpucoagError, InputError, Problem

TIMES = np.array([1.0, 2, 3])
RATES = [1.1, 1.3, 1.7, 1.9]
PROBLEM = 'kernel = "constant"\ngrid = 2\nwrt = ["lam"]\neach = ["lam"]\n'


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_data(name, rate):
    Path(name).write_text("time,moment0\n" + "".join(f"{time},{1 / (1 + rate * time / 2)}\n" for time in TIMES))
    return name


def write_problem(file, names):
    text = PROBLEM
    for index, name in enumerate(names):
        data = write_data(f"{index}.csv", RATES[index])
        text += f'[[experiments]]\nname = {json.dumps(name)}\ndata = "{data}"\n'
    Path(file).write_text(text)


def fit_of(*data):
    return gpucoag.fit(Problem("constant", [1], grid=2), list(data), each="lam")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.exists()}


@pytest.mark.parametrize(
    ("names", "tags"),
    [
        (["control", "RH<50%", "RH>50%"], ["RH_50_-2", "RH_50_-3"]),
        (["control", "dry", "Dry", "dry-2"], ["dry-2-2", "Dry-3", "dry-2-4"]),
        (["a", "a", "a1"], ["a2", "a1"]),
    ],
)
def test_each_experiment_has_its_own_file(command, names, tags):
    write_problem("joint.toml", names)
    command("fit joint.toml --out fitted.toml")
    files = ["fitted.toml", *(f"fitted-{tag}.toml" for tag in tags)]
    assert [Problem.from_file(file).params["lam"] for file in files] == pytest.approx(RATES[: len(names)], rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [
        ("--out fitted-b.toml", "fitted-b.toml exists already"),
        ("--out fitted.toml --overwrite", "would replace fitted-b.toml"),
        ("--out link.toml --overwrite", "would replace 1.csv"),
        ("--plot link.png", "would replace 0.csv"),
        ("--out twin.toml", "twin.toml and twin-b.toml are one file"),
        ("--out old.toml", "old-b.toml exists already"),
    ],
)
def test_all_outputs_are_checked_before_the_work(command, flags, refusal):
    write_problem("fitted-b.toml", ["a", "b"])
    Path("link.toml").symlink_to("1.csv")
    Path("link.png").symlink_to("0.csv")
    Path("twin-b.toml").symlink_to("twin.toml")
    Path("old-b.toml").write_text("old")
    before = contents()
    printed = command(f"fit fitted-b.toml {flags}", status=2)
    assert refusal in printed.err
    assert "Evaluation" not in printed.err
    assert contents() == before


def test_a_problem_file_can_be_updated_in_place(command):
    write_problem("problem.toml", ["only"])
    command("fit problem.toml --out problem.toml --overwrite")
    assert Problem.from_file("problem.toml").params["lam"] == pytest.approx(RATES[0], rel=1e-3)


def test_python_saves_under_any_ending_that_claims_no_other_format():
    fit = fit_of(write_data("data.txt", 1.3))
    for name in ("fit.nc", "fit.CSV", "fit.json", "fit.png"):
        with pytest.raises(InputError, match=r"should end in \.toml"):
            fit.save(name)
    with pytest.raises(InputError, match="which this fit reads"):
        fit.save("data.txt", overwrite=True)
    assert list(contents()) == ["data.txt"]
    for name in ("fit", "fit.txt", "fit.problem", "lam_1.3"):
        fit.save(name)
        assert Problem.from_file(name).params["lam"] == pytest.approx(1.3, rel=1e-3)


def test_a_full_disk_leaves_all_files_as_they_were(monkeypatch):
    fit = fit_of(write_data("a.csv", 1.1), Experiment(write_data("b.csv", 1.3)))
    Path("fitted.toml").write_text("old")
    before = contents()
    write_text = Path.write_text

    def fails_on_second(path, *arguments, **options):
        if "fitted-b" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", fails_on_second)
    with pytest.raises(GpucoagError, match="No space left"):
        fit.save("fitted.toml", overwrite=True)
    assert contents() == before
