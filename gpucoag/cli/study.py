"""The study command."""

from argparse import Namespace

from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.terminal import note, print_table
from gpucoag.studies.study import Study, probe_problem, study


def study_command(arguments: Namespace) -> None:
    try:
        outcome = _run_study(arguments)
    except KeyboardInterrupt:
        note("The same command will go on from the runs that are finished.")
        raise
    files = [str(path) for path in outcome.files]
    if arguments.json:
        print_json({"findings": outcome.findings, "files": files, "seconds": outcome.seconds})
        return
    header = ["quantity", "method", "at", "value", "std. error"]
    rows = [list(finding.values()) for finding in outcome.findings]
    print_table(f"The {arguments.name} study", header, rows, left=3, digits=3)
    print(f"\nWrote {', '.join(files)} in {outcome.seconds:.0f} s.")


def _run_study(arguments: Namespace) -> Study:
    changes = flags.problem_changes(arguments)
    changes["particles"] = flags.items(arguments.particles)  # a study takes several values of N
    problem = probe_problem(changes, arguments.problem)[0]
    with progress_bar("Studying") as progress:
        return study(
            arguments.name,
            arguments.out,
            scale=arguments.scale,
            methods=flags.items(arguments.method),
            epsilon=flags.per_parameter("--epsilon", arguments.epsilon, problem),
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=progress,
            problem_file=arguments.problem,
            **changes,
        )
