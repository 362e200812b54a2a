"""The solver's speed on one core: against an older release, against JAX, of a gradient, and on hard cases.

python -m bench.solver [release] [jax] [gradient] [hard] [--before COMMIT_OR_FOLDER] [--jax-python PATH] [--rounds N]

The part `jax` needs a Python that has jax and diffrax, which gpucoag does not depend on:

    python -m venv ../jax && ../jax/bin/pip install jax diffrax
    python -m bench.solver jax --jax-python ../jax/bin/python

The contenders are warm, and take turns on one core. A time is the CPU time of a whole call on a posed problem, as the
median over the rounds. An error is the distance from a much tighter solve, summed over the classes and parameters,
over the same sum of that solve's magnitudes. It is the worst over the output times, by number and by mass.
"""

import argparse
import bisect
import contextlib
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpucoag
from bench import solver_cases as cases
from bench.timing import ROOT, print_table, ratio, take_turns
from bench.workers import RemoteJob, Worker, pin_to_one_core, worker
from gpucoag.model.forms import Side
from gpucoag.model.model import for_mean_field
from gpucoag.posing.problem import model_of
from gpucoag.sizes.grid import DEFAULT_RESOLUTION
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System

Rows = Iterator[list[Any]]
SOLVE = "bench.solver_cases:solve_job"
SOLVE_CHANGING = "bench.solver_cases:changing_job"
GRADIENT = "bench.solver_cases:gradient_job"
IN_JAX = "bench.solver_jax:job"

LAST_NUMPY_SOLVER = "f518021"
TIGHT_TOLERANCE = 1e-11
CHECKED_FACTOR = 1.1  # on a parameter that changes, in the solve whose error is given
JAX_TOLERANCES = np.logspace(-4, -10, 25).tolist()  # from loose to tight, four to a decade
GRADIENT_NODES = 200


class Exact(NamedTuple):
    """A tight solve, with the density and its derivatives by row, time and class."""

    rows: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, problem: gpucoag.Problem) -> "Exact":
        model = for_mean_field(model_of(problem))
        solved = MeanField.of(System(model, Side(model.params), model.wrt), tolerance=TIGHT_TOLERANCE)
        return cls(solved.densities, model.space.sizes(solved.keys))

    def error(self, rows: np.ndarray) -> float:
        """Takes rows that start at the same class. One truncation may be larger, in classes that are all but empty."""
        shared = min(rows.shape[-1], len(self.sizes))
        weights = np.column_stack([np.ones(shared), self.sizes[:shared]])
        exact = self.rows[..., :shared]
        distances = np.abs(rows[..., :shared] - exact).sum(axis=0) @ weights
        return float(np.max(distances / (np.abs(exact).sum(axis=0) @ weights)))

    def errors(self, rows: np.ndarray) -> str:
        """Returns the errors of the value and of the derivatives."""
        of_value = Exact(self.rows[:1], self.sizes).error(rows[:1])
        of_derivatives = Exact(self.rows[1:], self.sizes).error(rows[1:])
        return f"{of_value:.0e}; {of_derivatives:.0e}"


def _gradient_error(exact: np.ndarray, gradient: np.ndarray) -> float:
    return float(np.abs(gradient - exact).sum() / np.abs(exact).sum())


def _milliseconds(seconds: list[float]) -> float | int:
    median = 1e3 * statistics.median(seconds)
    return round(median) if median >= 100 else median  # a table would give a large float an exponent


def compared(first: RemoteJob, second: RemoteJob, rounds: int) -> list[Any]:
    """Returns both times, and the first over the second."""
    of_first, of_second = take_turns([first.seconds, second.seconds], rounds)
    return [_milliseconds(of_first), _milliseconds(of_second), ratio(of_first, of_second)]


@contextlib.contextmanager
def folder_of(release: str) -> Iterator[Path]:
    """Takes a checkout's folder, or a commit of this repository."""
    if (Path(release) / "gpucoag" / "__init__.py").exists():
        yield Path(release).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "release.zip"
        if subprocess.run(["git", "archive", "--output", archive, release], cwd=ROOT).returncode:
            sys.exit(f"--before {release} is neither a checkout of gpucoag nor a commit of this repository.")
        shutil.unpack_archive(archive, folder)
        yield Path(folder)


def release(now: Worker, options: argparse.Namespace) -> None:
    """Times `solve` with one derivative, in an older release and in this one."""

    def rows(before: Worker) -> Rows:
        for grid, goal in ((8, 10), (DEFAULT_RESOLUTION, 3)):
            for case in (cases.chamber, cases.nucleation, cases.logged, cases.stiff_chamber):
                pose = partial(case, grid)
                title = case.__name__.replace("_", " ")
                yield [title, grid, "the same", *row(before, SOLVE, pose, Exact.of(pose())), goal]
                exact = Exact.of(cases.with_parameter_times(pose(), CHECKED_FACTOR))
                yield [title, grid, "changing", *row(before, SOLVE_CHANGING, pose, exact, CHECKED_FACTOR), goal]
        for case in (cases.golovin, cases.rain):  # their sizes span many more octaves
            pose = partial(case, DEFAULT_RESOLUTION)
            yield [case.__name__, DEFAULT_RESOLUTION, "the same", *row(before, SOLVE, pose, Exact.of(pose())), 3]

    def row(before: Worker, maker: str, pose: Callable[[], gpucoag.Problem], exact: Exact, *factor: float) -> list[Any]:
        jobs = [before.job(maker, pose), now.job(maker, pose)]
        errors = [exact.errors(job.answer(*factor)) for job in jobs]
        return [*errors, *compared(*jobs, options.rounds)]

    header = ["problem", "grid", "parameter", "errors before (value; derivative)", "errors now"]
    header += ["before, ms", "now, ms", "before over now", "goal"]
    with folder_of(options.before) as folder, worker(release=folder) as before:
        print_table(header, rows(before))


def _tables_for_jax(nodes: int) -> tuple[dict[str, Any], slice]:
    """Returns the stiff chamber's tables, padded with empty classes to whole octaves, and where its own classes are."""
    problem = cases.stiff_chamber(wrt=[])
    model = model_of(problem)
    solution = gpucoag.solve(problem.replace(times=[0, *problem.times]))
    grid = model.space.grid
    first_key = grid.key_below(solution.sizes[0])
    end_key = first_key + len(solution.sizes)
    below = first_key % grid.resolution
    above = -end_key % grid.resolution
    diameters = solution.diameters
    kernel = Side(model.params).whole_kernel(model)(solution.sizes[:, None], solution.sizes)
    log_nodes = np.linspace(*np.log(cases.CURVE_ENDS), nodes)
    shares = [np.interp(np.log(diameters), log_nodes, one_node) for one_node in np.eye(nodes)]
    padded = partial(np.pad, pad_width=(below, above))
    tables = {
        "resolution": grid.resolution,
        "times": np.array(problem.times),
        "sizes": grid.sizes(np.arange(first_key - below, end_key + above)),
        "start": padded(solution.density[0]),
        "kernel": padded(kernel),
        "loss": padded(problem.params["k"] * ((100e-9 / diameters) ** 1.5 + (diameters / 1e-6) ** 2)),
        "node_shares": np.column_stack([padded(share) for share in shares]),
    }
    return tables, slice(below, below + len(solution.sizes))


def _against_jax(ours: RemoteJob, in_jax: Worker, task: str, nodes: int, rounds: int) -> Rows:
    """Yields a row for each stepper. The tight solve is JAX's, so our error also shows that the equations are alike."""
    tables, classes = _tables_for_jax(nodes)
    theirs = {stepper: in_jax.job(IN_JAX, tables, stepper, task) for stepper in ("Krogstad", "Tsit5")}

    def answer_of(job: RemoteJob, tolerance: float) -> np.ndarray:
        answer = job.answer(tolerance)
        if task == "gradient":
            return answer
        return np.moveaxis(np.atleast_3d(answer), -1, 0)[..., classes]

    tight = answer_of(theirs["Krogstad"], TIGHT_TOLERANCE)
    error_of = partial(_gradient_error, tight) if task == "gradient" else Exact(tight, tables["sizes"][classes]).error
    our_error = error_of(ours.answer()[1:] if task == "derivatives" else ours.answer())

    def loosest_tolerance(job: RemoteJob) -> float:
        def suffices(tolerance: float) -> bool:
            return error_of(answer_of(job, tolerance)) <= our_error

        return JAX_TOLERANCES[bisect.bisect_left(JAX_TOLERANCES[:-1], True, key=suffices)]

    for stepper, job in theirs.items():
        tolerance = loosest_tolerance(job)
        their_error = error_of(answer_of(job, tolerance))
        of_jax, of_ours = take_turns([partial(job.seconds, tolerance), ours.seconds], rounds)
        accuracy = [f"{number:.1e}" for number in (tolerance, their_error, our_error)]
        yield [stepper, *accuracy, _milliseconds(of_jax), _milliseconds(of_ours), ratio(of_jax, of_ours)]


def jax(now: Worker, options: argparse.Namespace) -> None:
    """Times the stiff chamber against JAX, which gets the loosest tolerance at which its error is within ours."""
    python = shutil.which(options.jax_python)
    if python is None or subprocess.run([python, "-c", "import diffrax"], capture_output=True).returncode:
        sys.exit(f"{options.jax_python} has no jax and diffrax. Install them apart, and give --jax-python; see --help.")

    def rows(in_jax: Worker) -> Rows:
        for title, task, nodes, maker, pose, goal in (
            ("the value", "value", 2, SOLVE, partial(cases.stiff_chamber, wrt=[]), 2),
            ("16 derivatives", "derivatives", 16, SOLVE, partial(cases.stiff_chamber_with_curve, 16), 4),
            ("a gradient by 223", "gradient", 223, GRADIENT, partial(cases.stiff_chamber_with_curve, 223), 4),
        ):
            for row in _against_jax(now.job(maker, pose), in_jax, task, nodes, options.rounds):
                yield [title, *row, goal]

    header = ["job", "JAX's stepper", "its tolerance", "its error", "our error"]
    header += ["JAX, ms", "gpucoag, ms", "JAX over gpucoag", "goal"]
    with worker(str(Path(python).absolute())) as in_jax:
        print_table(header, rows(in_jax))


def gradient(now: Worker, options: argparse.Namespace) -> None:
    """Times a gradient by the nodes of a curve against the value alone, both for the last output time only."""

    def rows() -> Rows:
        for title, case in (
            ("stiff chamber; loss by size", cases.stiff_chamber_with_curve),
            ("nucleation; loss by size", cases.nucleation_with_curve),
            ("logged; flow by time", cases.logged_with_curve),
        ):
            pose = partial(case, GRADIENT_NODES)
            last_time = {"times": pose().times[-1:]}
            by_adjoint = now.job(GRADIENT, pose)
            value = now.job(SOLVE, pose, last_time | {"wrt": []})
            value.answer()
            by_forward_mode = now.job(SOLVE, pose, last_time).answer()[1:, -1].sum(axis=-1)
            difference = _gradient_error(by_forward_mode, by_adjoint.answer())
            yield [title, f"{difference:.0e}", *compared(by_adjoint, value, options.rounds), "at most 4"]

    header = [f"problem; its curve of {GRADIENT_NODES} nodes", "distance from forward mode"]
    print_table([*header, "gradient, ms", "value, ms", "gradient over value", "goal"], rows())


def hard(now: Worker, options: argparse.Namespace) -> None:
    """Times `solve` with one derivative on each hard case, against its smooth or mild twin."""

    def rows(folder: Path) -> Rows:
        for case in (
            cases.noisy_log,
            cases.pulse_of_particles,
            cases.pulse_in_a_variable,
            cases.sudden_dilution,
            cases.kelvin_effect,
            cases.fast_variable,
        ):
            jobs = []
            errors = []
            for is_hard in (True, False):
                pose = partial(case, folder, is_hard)
                jobs.append(now.job(SOLVE, pose))
                errors.append(Exact.of(pose()).errors(jobs[-1].answer()))
            yield [case.__name__.replace("_", " "), *errors, *compared(*jobs, options.rounds), "below 100"]

    header = ["case", "its errors (value; derivative)", "its twin's", "hard, ms", "twin, ms", "hard over twin", "goal"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows(Path(folder)))


def parser_for(command: str, description: str | None, parts: Collection[str]) -> argparse.ArgumentParser:
    """Returns the flags of a benchmark that has these parts, and takes turns with an older release."""
    parser = argparse.ArgumentParser(
        command, description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--before", default=LAST_NUMPY_SOLVER, help="a commit or a folder; by default %(default)s")
    parser.add_argument("--rounds", type=int, default=7, help="of taking turns; by default %(default)s")
    return parser


def checked_options(parser: argparse.ArgumentParser, parts: Collection[str]) -> argparse.Namespace:
    options = parser.parse_args()
    for name in options.parts:
        if name not in parts:
            parser.error(f"There is no part {name}. Choose from {', '.join(parts)}.")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1.")
    return options


def main() -> None:
    parts = {part.__name__: part for part in (release, gradient, hard, jax)}
    parser = parser_for("python -m bench.solver", __doc__, parts)
    parser.add_argument("--jax-python", default=sys.executable, help="a Python with jax and diffrax")
    options = checked_options(parser, parts)

    pin_to_one_core()
    with worker() as now:
        for name in options.parts or parts:
            parts[name](now, options)


if __name__ == "__main__":
    main()
