"""The study and bench commands."""

import itertools
from argparse import Namespace
from dataclasses import asdict, astuple, replace
from typing import Any, NamedTuple

from gpucoag import checks, limits
from gpucoag.cli import flags
from gpucoag.cli.terminal import note, print_json, print_table, progress_bar
from gpucoag.errors import BackendUnavailableError, GpucoagError, InputError
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.output.blocks import figure
from gpucoag.posing.problem import Problem
from gpucoag.running.settings import BACKENDS, Compute
from gpucoag.running.worker import open_backend
from gpucoag.studies.benchmark import Measurement, measure
from gpucoag.studies.study import probe_problem, study
from gpucoag.version import __version__

_LARGEST_DEFAULT_ON_NUMPY = 1000
_BENCH_HEADER = (
    "backend",
    "method",
    "N",
    "L",
    "compile s",
    "run s",
    "coag./s",
    "replicas/s",
    "B/replica",
    "var × s",
)


def study_command(arguments: Namespace) -> None:
    problem = flags.problem_changes(arguments) | {"particles": flags.items(arguments.particles)}
    try:
        with progress_bar("Studying") as progress:
            done = study(
                arguments.name,
                arguments.out,
                scale=arguments.scale,
                methods=flags.items(arguments.method),
                epsilon=flags.per_parameter(
                    "--epsilon", arguments.epsilon, probe_problem(problem, arguments.problem)[0]
                ),
                seed=arguments.seed,
                compute=flags.make_compute(arguments),
                progress=progress,
                problem_file=arguments.problem,
                **problem,
            )
    except KeyboardInterrupt:
        note("The finished runs are kept. Give the same command again to go on.")
        raise
    if arguments.json:
        print_json({"findings": done.findings, "files": [str(path) for path in done.files], "seconds": done.seconds})
        return
    rows = [list(row.values()) for row in done.findings]
    print_table(
        f"The {arguments.name} study",
        ["quantity", "method", "at", "value", "std. error"],
        rows,
        left=3,
        digits=3,
    )
    print(f"\nWrote {', '.join(map(str, done.files))} in {done.seconds:.0f} s.")


def _hardware(arguments: Namespace) -> dict[Compute, str]:
    """A backend that was named and cannot run stays in, so that its cases fail and the others are measured."""
    named, found = flags.items(arguments.backend), {}
    for name in BACKENDS if named in ([], ["auto"]) else named:
        compute = Compute(name, threads=arguments.threads, devices=arguments.devices if name == "cuda" else None)
        try:
            backend = open_backend(name, compute)
        except BackendUnavailableError as error:
            if named == [name]:
                raise
            if name in named:
                found[compute] = "unavailable"
            else:
                note(f"Skipping {name}. {error}")
            continue
        for layout in (flags.items(arguments.layout) if name == "cuda" else []) or ["auto"]:
            found[replace(compute, layout=layout)] = backend.describe() + f", {backend.workers} thread(s)" * (
                name == "cpu"
            )
        if named == ["auto"]:
            break
    return found


class _Case(NamedTuple):
    problem: Problem
    method: str
    compute: Compute
    replicas: int | None


def _measure_all(cases: list[_Case], seconds: float) -> tuple[list[Measurement], list[dict[str, Any]]]:
    """The rows, and a description of each case that failed."""
    rows = []
    failures = []
    with progress_bar("Measuring") as progress:
        for done, case in enumerate(cases):
            if progress:
                progress(done, len(cases))
            try:
                rows.append(measure(*case, seconds))
            except Exception as error:  # a faulty driver can raise anything
                if isinstance(error, InputError) and not rows:  # the problem itself is at fault
                    raise
                cause = str(error) if isinstance(error, GpucoagError) else f"{type(error).__name__}: {error}"
                backend, particles = case.compute.backend, case.problem.particles
                failures.append({"backend": backend, "method": case.method, "particles": particles, "error": cause})
                note(f"error: No row for {backend}, {case.method}, N = {particles:,}. {cause}")
    return rows, failures


def bench_command(arguments: Namespace) -> int:
    params = flags.assignments("--param", arguments.param)
    times = flags.items(arguments.times or "1")
    options = {"params": params, "initial": flags.start(arguments.initial), "grid": arguments.grid}
    problems = [
        Problem(arguments.kernel, times, n, **options) for n in flags.items(arguments.particles or "100,1e4,1e6")
    ]
    methods = [Method(name).name for name in flags.items(arguments.method) or (*DIFFERENCES, "tangent")]
    counts = [checks.whole("L", count, 1, limits.MAX_REPLICAS) for count in flags.items(arguments.replicas)]
    seconds = checks.positive("--seconds", arguments.seconds)
    hardware = _hardware(arguments)
    cases = [
        _Case(problem, method, compute, count or None)
        for compute, problem, method, count in itertools.product(hardware, problems, methods, counts or [0])
        if compute.backend != "numpy" or arguments.particles or problem.particles <= _LARGEST_DEFAULT_ON_NUMPY
    ]
    rows, failures = _measure_all(cases, seconds)
    machines = {compute.backend: text for compute, text in hardware.items()}
    if arguments.json:
        described = {"version": __version__, "kernel": problems[0].kernel, "times": problems[0].times}
        print_json({**described, "hardware": machines, "rows": [asdict(row) for row in rows], "failures": failures})
    else:
        title = f"gpucoag {__version__}, {problems[0].kernel}, t = {problems[0].times[-1]:g}"
        _print_rows(title, rows, arguments.markdown)
        print("", *(f"- {name}: {text}" for name, text in machines.items()), sep="\n")
    return 1 if failures else 0


def _print_rows(title: str, rows: list[Measurement], as_markdown: bool) -> None:
    if not as_markdown:
        print_table(title, _BENCH_HEADER, map(astuple, rows), left=2, digits=3)
        return
    lines = [_BENCH_HEADER, ["---"] * 2 + ["--:"] * 8, *([figure(cell, 3) for cell in astuple(row)] for row in rows)]
    print(f"{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")
