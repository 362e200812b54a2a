"""The study command."""

from argparse import Namespace
from typing import Any

from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.terminal import note, print_table
from gpucoag.output.rounding import with_error
from gpucoag.posing.problem import Problem, model_of
from gpucoag.studies.findings import BEST_EPSILON, Row
from gpucoag.studies.measures import Measure
from gpucoag.studies.study import Study, probe_problem, study
from gpucoag.units.typed_unit import TypedUnit


def study_command(arguments: Namespace) -> None:
    changes = flags.problem_changes(arguments)
    changes["particles"] = flags.items(arguments.particles)  # a study takes several values of N
    problem = probe_problem(changes, arguments.problem)[0]
    try:
        outcome = _run_study(arguments, changes, problem)
    except KeyboardInterrupt:
        note("The same command will go on from the runs that are finished.")
        raise
    files = [str(path) for path in outcome.files]
    figures = [str(path) for path in outcome.figures]
    if arguments.json:
        print_json({"findings": outcome.findings, "files": files, "figures": figures, "seconds": outcome.seconds})
        return
    header = ["quantity", "method", "at", "value ± standard error"]
    measure = Measure(model_of(problem), arguments.measure)
    rows = [_in_typed_units(finding, measure) for finding in outcome.findings]
    if rows:
        print_table(f"The {arguments.name} study of {measure.symbol}", header, rows, left=3)
    else:
        note("The study has no findings to draw from its measurements.")
    print(f"\nWrote {', '.join(dict.fromkeys(files + figures))} in {outcome.seconds:.0f} s.")


def _in_typed_units(finding: Row, measure: Measure) -> list[Any]:
    """Return a finding's cells. The files have it in SI units."""
    units = {BEST_EPSILON: measure.epsilon_unit, measure.variance_name: measure.squared_unit}
    quantity = finding["quantity"]
    unit = units.get(quantity, TypedUnit(""))
    if unit.symbol:
        quantity = f"{quantity}, in {unit.symbol}"
    value = with_error(finding["value"] / unit.size, finding["standard_error"] / unit.size)
    return [quantity, finding["method"], finding["at"], value]


def _run_study(arguments: Namespace, changes: dict[str, Any], problem: Problem) -> Study:
    epsilons = [flags.per_parameter("--epsilon", [text], problem) for text in flags.items(arguments.epsilon)]
    with progress_bar("Studying") as progress:
        return study(
            arguments.name,
            arguments.out,
            scale=arguments.scale,
            methods=flags.items(arguments.method),
            epsilon=epsilons or None,
            replicas=arguments.replicas,
            measure=arguments.measure,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=progress,
            problem_file=arguments.problem,
            **changes,
        )
