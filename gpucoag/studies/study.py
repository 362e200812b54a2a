"""The entry point of the studies."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import GpucoagError, InputError, some_of, unknown_name
from gpucoag.model.method import DIFFERENCES, PerParameter
from gpucoag.model.model import without_param_errors
from gpucoag.output import atomic
from gpucoag.output.csv_file import write_table
from gpucoag.output.figures.style import save
from gpucoag.posing.copies import changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.posing.problem_file import read_problem_file
from gpucoag.reprs import counted
from gpucoag.running.settings import Compute
from gpucoag.studies import convergence, distribution, efficiency, epsilon, variance
from gpucoag.studies.findings import Row
from gpucoag.studies.measures import Measure
from gpucoag.studies.workbench import LEAST_REPLICAS, Workbench

if TYPE_CHECKING:
    import pandas

DEFAULT_KERNEL = "additive"
_PROBE_PARTICLES = 2**14
_METHODS = (*DIFFERENCES, "tangent")
_SCALES = ("quick", "paper")
_FIGURE_FORMATS = ("png", "pdf", "svg")
# Each module has its default METHODS, and a function `study` from a `Workbench` to a `Report`.
_STUDIES = {
    "distribution": distribution,
    "convergence": convergence,
    "variance": variance,
    "efficiency": efficiency,
    "epsilon": epsilon,
}


@dataclass(frozen=True)
class Study:
    """The measured `rows` and the `findings` drawn from them, as in the two CSV files among `files`.

    Their numbers are in SI units. The last of `files` is the figure as PNG, and `figures` has it as PDF and SVG too.
    """

    rows: list[Row]
    findings: list[Row]
    files: list[Path]
    seconds: float
    figures: list[Path] = field(default_factory=list)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the measured `rows` as a table, with the columns of the study's CSV file."""
        import pandas

        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        files = some_of([str(path) for path in self.files])
        return f"<Study of {counted(len(self.rows), 'row')} and {counted(len(self.findings), 'finding')}: {files}>"


def probe_problem(arguments: dict[str, Any], path: str | os.PathLike[str] | None = None) -> tuple[Problem, bool]:
    """Pose the problem at a stand-in N, and tell whether it has times of its own."""
    arguments = {**arguments, "particles": _PROBE_PARTICLES}
    has_times = "times" in arguments or (path is not None and "times" in read_problem_file(path))
    if not has_times:
        arguments["times"] = [1]
    if path is not None:
        return Problem.from_file(path, **arguments), has_times
    arguments.setdefault("kernel", DEFAULT_KERNEL)
    return Problem(**arguments), has_times


def study(
    name: str,
    out: str | os.PathLike[str],
    *,
    scale: str = "quick",
    methods: Sequence[str] | None = None,
    epsilon: PerParameter | Sequence[PerParameter] = None,
    replicas: int | None = None,
    measure: str | None = None,
    seed: int = 1,
    compute: Compute | str = "auto",
    progress: Callable[[float, float], None] | None = None,
    problem_file: str | os.PathLike[str] | None = None,
    problem: Problem | None = None,
    **changes: Any,
) -> Study:
    """Run a study, and write its tables and figure to the folder `out`. Runs that it holds are reused.

    Args:
        name: "distribution", "convergence", "variance", "efficiency" or "epsilon".
        scale: "quick", or "paper" for the paper's N and L.
        epsilon: The step of a difference, or a list of steps. The epsilon study tries nine around a single one.
        replicas: L, at each N and ε. All studies but "distribution" round it to ten equal groups.
        measure: The observable whose derivative is studied. By default it is the density, summed over the sizes.
        problem_file: A file to take the problem and its times from, but not its N.
        problem: Likewise a `Problem`.
        changes: Arguments of `Problem`, which override those two. The kernel is additive unless given;
            `times`, and `particles` as one N or a list, replace the study's own.
    """
    began = time.perf_counter()
    if name not in _STUDIES:
        raise unknown_name("study", name, _STUDIES)
    if scale not in _SCALES:
        raise unknown_name("scale", scale, _SCALES)
    method_names = _checked_methods(methods or _STUDIES[name].METHODS)
    particle_counts = _checked_particle_counts(changes.get("particles"))
    if problem is None:
        probe, has_times = probe_problem(changes, problem_file)
    elif problem_file is None:
        probe = problem_of(changed_model(model_of(problem), **{**changes, "particles": _PROBE_PARTICLES}))
        has_times = True
    else:
        raise InputError("Give a study one of problem and problem_file.")
    if len(probe.wrt) != 1:
        choice = f": one of {some_of(list(probe.wrt))}" if probe.wrt else ""
        raise InputError(f"A study takes the derivative by one parameter. Name it with --wrt{choice}.")
    if replicas is not None:
        least_replicas = 2 if name == "distribution" else LEAST_REPLICAS
        replicas = checks.whole("This study's number of replicas L", replicas, least_replicas, limits.MAX_REPLICAS)
    model = without_param_errors(model_of(probe))
    folder = Path(out)
    bench = Workbench(
        folder=folder,
        model=model,
        user_times=probe.times if has_times else None,
        user_particle_counts=particle_counts,
        user_replicas=replicas,
        user_epsilons=_listed_epsilons(epsilon),
        observable=Measure(model, measure).observable,
        method_names=method_names,
        is_paper_scale=scale == "paper",
        seed=checks.whole("The seed", seed, 0, limits.MAX_SEED),
        compute=compute if isinstance(compute, Compute) else Compute(compute),
        progress=progress,
    )

    rows_file = folder / f"{name}.csv"
    findings_file = folder / f"{name}-findings.csv"
    figures = [folder / f"{name}.{suffix}" for suffix in _FIGURE_FORMATS]
    try:
        bench.runs_folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for path in [rows_file, findings_file, *figures]:
        atomic.require_writable(path, overwrite=True)
    try:
        report = _STUDIES[name].study(bench)
        _write_rows(rows_file, report.rows)
        _write_rows(findings_file, report.findings)
    except OSError as error:
        raise GpucoagError(f"Could not write to {folder}: {error.strerror}. Finished runs are kept.") from None
    for path in figures:
        save(report.figure, path)
    return Study(
        rows=report.rows,
        findings=report.findings,
        files=[rows_file, findings_file, figures[0]],
        seconds=time.perf_counter() - began,
        figures=figures,
    )


def _listed_epsilons(epsilon: Any) -> list[Any]:
    """Return the steps without repeats. Each keeps the form that it was given in, on which its runs' seeds depend."""
    if epsilon is None:
        return []
    if isinstance(epsilon, Mapping) and len(epsilon) == 1:
        ((name, steps),) = epsilon.items()
        return [{name: step} for step in _listed_epsilons(steps)]
    if isinstance(epsilon, np.ndarray):
        epsilon = epsilon.tolist()
    if not isinstance(epsilon, list | tuple):
        return [epsilon]
    return [step for index, step in enumerate(epsilon) if step not in epsilon[:index]]


def _checked_methods(methods: Sequence[str]) -> list[str]:
    """Return the methods' names in their order, without repeats."""
    names = list(dict.fromkeys(checks.listed(methods)))
    for name in names:
        if name not in _METHODS:
            raise unknown_name("method for a study:", name, _METHODS)
    return names


def _checked_particle_counts(particles: Any) -> list[int]:
    if particles is None:
        return []
    counts = checks.listed(particles)
    checked = [checks.whole("The number of particles N", count, 1, limits.MAX_PARTICLES) for count in counts]
    return list(dict.fromkeys(checked))


def _write_rows(path: Path, rows: list[Row]) -> None:
    headings = list(rows[0]) if rows else []
    with atomic.replacing(path) as staged:
        write_table(staged, headings, (list(row.values()) for row in rows))
