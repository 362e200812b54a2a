"""The entry point of the studies."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpucoag import checks, limits
from gpucoag.errors import GpucoagError, InputError, unknown_name
from gpucoag.model.method import DIFFERENCES, PerParameter
from gpucoag.output import atomic
from gpucoag.output.csv_file import write_table
from gpucoag.output.figures.style import save
from gpucoag.posing.problem import Problem, model_of
from gpucoag.posing.problem_file import read_problem_file
from gpucoag.running.settings import Compute
from gpucoag.studies import convergence, distribution, efficiency, epsilon, variance
from gpucoag.studies.workbench import Row, Workbench

DEFAULT_KERNEL = "additive"
_PROBE_PARTICLES = 2**14
_STUDIES = {
    module.__name__.rpartition(".")[2]: module for module in (distribution, convergence, variance, efficiency, epsilon)
}


@dataclass(frozen=True)
class Study:
    """The measured `rows` and the `findings` drawn from them, as in the two CSV files among `files`."""

    rows: list[Row]
    findings: list[Row]
    files: list[Path]
    seconds: float


def probe_problem(arguments: dict[str, Any], path: str | os.PathLike[str] | None = None) -> tuple[Problem, bool]:
    """The problem at a stand-in N, and whether it has times of its own."""
    given = {**arguments, "particles": _PROBE_PARTICLES}
    if path is None:
        return Problem(**{"kernel": DEFAULT_KERNEL, "times": [1], **given}), "times" in given
    has_times = "times" in given or "times" in read_problem_file(path)
    return Problem.from_file(path, **{**({} if has_times else {"times": [1]}), **given}), has_times


def study(
    name: str,
    out: str | os.PathLike[str],
    *,
    scale: str = "quick",
    methods: Sequence[str] | None = None,
    epsilon: PerParameter = None,
    seed: int = 1,
    compute: Compute | str = "auto",
    progress: Callable[[float, float], None] | None = None,
    problem_file: str | os.PathLike[str] | None = None,
    **problem: Any,
) -> Study:
    """Run a study, and write its tables and figure to the folder `out`. Runs that it holds are reused.

    Args:
        name: "distribution", "convergence", "variance", "efficiency" or "epsilon".
        scale: "quick", or "paper" for the paper's N and L.
        problem_file: A file to take the problem from, but for its N.
        problem: Arguments of `Problem`, which override the file's. The kernel is additive unless given;
            `times`, and `particles` as one N or a list, replace the study's own.
    """
    began = time.perf_counter()
    if name not in _STUDIES:
        raise unknown_name("study", name, _STUDIES)
    if scale not in ("quick", "paper"):
        raise unknown_name("scale", scale, ("quick", "paper"))
    methods = list(dict.fromkeys(checks.listed(methods or _STUDIES[name].METHODS)))
    for method in methods:
        if method not in (*DIFFERENCES, "tangent"):
            raise unknown_name("method for a study:", method, (*DIFFERENCES, "tangent"))
    counts = [] if problem.get("particles") is None else checks.listed(problem["particles"])
    counts = [checks.whole("The number of particles N", n, 1, limits.MAX_PARTICLES) for n in counts]
    probe, has_times = probe_problem(problem, problem_file)
    if len(probe.wrt) != 1:
        raise InputError("A study takes the derivative by one parameter. Name it with --wrt.")
    seed = checks.whole("The seed", seed, 0, limits.MAX_SEED)
    compute = compute if isinstance(compute, Compute) else Compute(compute)

    folder = Path(out)
    files = [folder / f"{name}{ending}" for ending in (".csv", "-findings.csv", ".png")]
    try:
        (folder / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for path in files:
        atomic.require_writable(path, overwrite=True)
    try:
        report = _STUDIES[name].study(
            Workbench(
                folder,
                model_of(probe),
                probe.times if has_times else None,
                counts,
                epsilon,
                methods,
                scale == "paper",
                seed,
                compute,
                progress,
            )
        )
        for path, rows in zip(files, (report.rows, report.findings), strict=False):
            with atomic.replacing(path) as staged:
                write_table(staged, list(rows[0]) if rows else [], (list(row.values()) for row in rows))
    except OSError as error:
        raise GpucoagError(f"Could not write to {folder}: {error.strerror}. Finished runs are kept.") from None
    save(report.figure, files[-1])
    return Study(report.rows, report.findings, files, time.perf_counter() - began)
