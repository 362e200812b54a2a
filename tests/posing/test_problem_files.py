import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpucoag
from gpucoag import InputError, Problem
from tests.support.checks import EXAMPLES, assert_agrees

EVERY_KEY = (EXAMPLES / "processes.toml").read_text()


def read(text, folder, encoding="utf-8", **changes):
    (folder / "problem.toml").write_bytes(text.encode(encoding))
    return Problem.from_file(folder / "problem.toml", **changes)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_file_with_every_process_runs_to_the_solvers_answer(method, tmp_path):
    problem = read(EVERY_KEY, tmp_path, particles=10_000, wrt=["a", "j", "k", "g", "b"])
    result = gpucoag.run(problem, method, replicas=150, seed=1)
    solution = gpucoag.solve(problem)
    for name, sensitivity in result.sensitivities.items():
        assert_agrees(sensitivity.derivative, solution.derivatives[name][:, :6], slice(6))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_changes_override_the_file_name_by_name(encoding, tmp_path):
    problem = read(EVERY_KEY.replace("\n", "\r\n"), tmp_path, encoding, params={"k": 2}, times=[3])
    assert (problem.params["k"], problem.params["j"], problem.times, problem.wrt) == (2, 1, (3,), ("j", "k"))


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "start.csv").write_text("size,count\n1,5\n3,2\n")
    assert read('kernel = "soot"\ntimes = [1]\ninitial = "start.csv"', tmp_path).initial == {1: 5, 3: 2}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("particles", "partcles", "Did you mean 'particles'"),
        ('"loss"', '"los"', "Did you mean 'loss'"),
        ("step = 1", "stp = 1", "Did you mean 'step'"),
        ("grid = 32", "seed = 1", "--seed on the command line"),
        ("grid = 32", 'observe = [["x", "x^2"]]', r"as text, not \['x', 'x\^2'\]"),
        ("times = [1, 2]", "times = [1h]", "straight quotes"),
        ('"cbrt(x)"', '"d(x)"', "defined by itself"),
        ('"k/d(x)"', '"k*y"', "may depend on x alone"),
        ('"j"\n', "\"__import__('os')\"\n", "not allowed"),
    ],
)
def test_mistakes_are_named(old, new, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        read(EVERY_KEY.replace(old, new), tmp_path)


VALUES = ['""', "0", "-1", "1e400", "nan", "true", "[]", "[[]]", "{}", '"x"', '"1nm"', "[1, {a = 1}]", "1979-05-27"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([EVERY_KEY, *(path.read_text() for path in sorted(EXAMPLES.glob("*.toml")))]), st.data())
def test_a_mangled_file_is_read_or_refused(tmp_path, text, data):
    lines = text.splitlines()
    for _ in range(data.draw(st.integers(1, 2))):
        index = data.draw(st.integers(0, len(lines) - 1))
        key = lines[index].partition("=")[0]
        other = data.draw(st.sampled_from(lines))
        value = data.draw(st.sampled_from(VALUES))
        lines[index] = data.draw(st.sampled_from(["", other, f"{key}= {value}", f"{key}={other.partition('=')[2]}"]))
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", gpucoag.GpucoagWarning)
        assert np.isfinite(read("\n".join(lines), tmp_path).times).all()
