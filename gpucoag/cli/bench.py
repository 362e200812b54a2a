"""The bench command."""

import itertools
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from typing import Any, NamedTuple

from gpucoag import checks, limits
from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.terminal import note, print_table
from gpucoag.errors import BackendUnavailableError, GpucoagError, InputError
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.output.blocks import cell_text
from gpucoag.posing.problem import Problem
from gpucoag.running.settings import BACKENDS, Compute
from gpucoag.running.worker import open_backend
from gpucoag.studies.benchmark import Measurement, measure
from gpucoag.version import __version__

_LARGEST_DEFAULT_ON_NUMPY = 1000  # particles; more would take it minutes
_TEXT_COLUMNS = ("backend", "method")
_NUMBER_COLUMNS = ("N", "L", "compile s", "run s", "coag./s", "replicas/s", "B/replica", "var × s")
_DIGITS = 3


class _Case(NamedTuple):
    problem: Problem
    method: str
    compute: Compute
    replicas: int | None  # None for as many as fill the time


def bench_command(arguments: Namespace) -> int:
    problems = _problems(arguments)
    methods = [Method(name).name for name in flags.items(arguments.method) or (*DIFFERENCES, "tangent")]
    counts = _replica_counts(arguments)
    seconds = checks.positive("--seconds", arguments.seconds)
    hardware = _hardware(arguments)
    cases = []
    for compute, problem, method, replicas in itertools.product(hardware, problems, methods, counts):
        is_too_slow = compute.backend == "numpy" and problem.particles > _LARGEST_DEFAULT_ON_NUMPY
        if arguments.particles or not is_too_slow:
            cases.append(_Case(problem, method, compute, replicas))
    rows: list[Measurement] = []
    failures: list[dict[str, Any]] = []
    try:
        _measure_all(cases, seconds, rows, failures)
    except KeyboardInterrupt:
        _present(arguments, problems[0], hardware, rows, failures)
        raise
    _present(arguments, problems[0], hardware, rows, failures)
    return 1 if failures else 0


def _present(
    arguments: Namespace,
    first: Problem,
    hardware: dict[Compute, str],
    rows: list[Measurement],
    failures: list[dict[str, Any]],
) -> None:
    machines = {compute.backend: description for compute, description in hardware.items()}
    if arguments.json:
        print_json(
            {
                "version": __version__,
                "kernel": first.kernel,
                "times": first.times,
                "hardware": machines,
                "rows": [asdict(row) for row in rows],
                "failures": failures,
            }
        )
    else:
        _print_rows(f"gpucoag {__version__}, {first.kernel}, t = {first.times[-1]:g}", rows, arguments.markdown)
        print()
        for name, description in machines.items():
            print(f"- {name}: {description}")


def _problems(arguments: Namespace) -> list[Problem]:
    """One problem for each N."""
    params = flags.assignments("--param", arguments.param)
    times = flags.items(arguments.times or "1")
    initial = flags.start(arguments.initial)
    return [
        Problem(arguments.kernel, times, particles, params=params, initial=initial, grid=arguments.grid)
        for particles in flags.items(arguments.particles or "100,1e4,1e6")
    ]


def _replica_counts(arguments: Namespace) -> list[int | None]:
    texts = flags.items(arguments.replicas)
    if not texts:
        return [None]
    return [checks.whole("L", text, 1, limits.MAX_REPLICAS) for text in texts]


def _hardware(arguments: Namespace) -> dict[Compute, str]:
    """Each backend and layout to measure, with its description.

    A backend that was named and cannot run stays in, so that its cases fail and the others are measured.
    """
    named = flags.items(arguments.backend)
    wants_best_only = named == ["auto"]
    candidates = BACKENDS if wants_best_only or not named else named
    descriptions = {}
    for name in candidates:
        is_gpu = name == "cuda"
        compute = Compute(name, threads=arguments.threads, devices=arguments.devices if is_gpu else None)
        try:
            backend = open_backend(name, compute)
        except BackendUnavailableError as error:
            if named == [name]:
                raise
            if name in named:
                descriptions[compute] = "unavailable"
            else:
                note(f"Skipping {name}. {error}")
            continue
        description = backend.describe()
        if name == "cpu":
            description += f", {backend.workers} thread(s)"
        layouts = flags.items(arguments.layout) if is_gpu else []
        for layout in layouts or ["auto"]:
            descriptions[replace(compute, layout=layout)] = description
        if wants_best_only:
            break
    return descriptions


def _measure_all(cases: list[_Case], seconds: float, rows: list[Measurement], failures: list[dict[str, Any]]) -> None:
    """Add each case to `rows` or to `failures`, so that the caller has them even after an interruption."""
    with progress_bar("Measuring") as progress:
        for done, case in enumerate(cases):
            if progress:
                progress(done, len(cases))
            try:
                rows.append(measure(case.problem, case.method, case.compute, case.replicas, seconds))
            except Exception as error:  # a faulty driver can raise anything
                if isinstance(error, InputError) and not rows:  # the problem itself is at fault
                    raise
                failures.append(_report_failure(case, error))


def _report_failure(case: _Case, error: Exception) -> dict[str, Any]:
    cause = str(error) if isinstance(error, GpucoagError) else f"{type(error).__name__}: {error}"
    backend = case.compute.backend
    particles = case.problem.particles
    note(f"error: No row for {backend}, {case.method}, N = {particles:,}. {cause}")
    return {"backend": backend, "method": case.method, "particles": particles, "error": cause}


def _print_rows(title: str, rows: list[Measurement], as_markdown: bool) -> None:
    header = _TEXT_COLUMNS + _NUMBER_COLUMNS
    if not as_markdown:
        print_table(title, header, [astuple(row) for row in rows], left=len(_TEXT_COLUMNS), digits=_DIGITS)
        return
    print(f"{title}\n")
    _print_markdown_row(header)
    _print_markdown_row(["---"] * len(_TEXT_COLUMNS) + ["--:"] * len(_NUMBER_COLUMNS))
    for row in rows:
        _print_markdown_row([cell_text(cell, _DIGITS) for cell in astuple(row)])


def _print_markdown_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |")
