"""The fit command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gpucoag.cli import flags
from gpucoag.cli.terminal import note, print_json, print_table, status_line
from gpucoag.errors import InputError, unknown_name
from gpucoag.fitting.fit import fit
from gpucoag.fitting.outcome import Fit
from gpucoag.output import atomic
from gpucoag.output.blocks import figure
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.json_object import problem_keys
from gpucoag.posing.arguments import READING_KEYS
from gpucoag.posing.problem import model_of
from gpucoag.units.display import pretty


def fit_command(arguments: Namespace) -> None:
    if arguments.times:
        raise InputError("A fit takes its times from the data, so it has no --times.")
    if arguments.plot:
        require_figure_path(arguments.plot)
    if arguments.out:
        if Path(arguments.out).suffix.lower() != ".toml":
            raise InputError(f"The problem file {arguments.out} must end in .toml.")
        atomic.require_writable(Path(arguments.out), arguments.overwrite)
    reading = {key: getattr(arguments, key) for key in READING_KEYS}
    fixed = [text.partition("=")[0].strip() for text in arguments.fix or ()]
    values = [*(arguments.param or ()), *(text for text in arguments.fix or () if "=" in text)]
    problem = flags.make_problem(
        Namespace(**vars(arguments) | dict.fromkeys(READING_KEYS) | {"times": ["1"], "param": values})
    )
    for name in fixed:
        if name not in problem.params:
            raise unknown_name("parameter", name, problem.params)
    with status_line() as show:
        found = fit(
            problem,
            arguments.data,
            wrt=[name for name in problem.wrt if name not in fixed],
            method=arguments.method,
            uncertainty=_uncertainty(arguments.uncertainty or []),
            bounds={
                name: text.replace(":", ",").split(",")
                for name, text in flags.assignments("--bound", arguments.bound).items()
            },
            replicas=arguments.replicas,
            seed=arguments.seed,
            compute=flags.make_compute(arguments),
            progress=lambda count, misfit: show(f"Evaluation {count}: least misfit {misfit:.2%}"),
            **reading,
        )
    if arguments.json:
        print_json(_document(found))
    else:
        _print(found)
    if arguments.out:
        found.save(arguments.out, overwrite=arguments.overwrite)
        note(f"Wrote {arguments.out}.")
    if arguments.plot:
        from gpucoag.viewing.plot import plot

        plot(found, arguments.plot)


def _uncertainty(texts: list[str]) -> Any:
    if len(set(texts)) == 1 and "=" not in texts[0]:
        return texts[0]
    return flags.assignments("--uncertainty", texts) or None


def _print(found: Fit) -> None:
    state = "converged" if found.converged else "DID NOT CONVERGE"
    print(
        f"Misfit {found.misfit:.2%}, from {found.first_misfit:.2%} at the first guess, over {len(found.times):,} "
        f"{'times' if found.sizes is None else 'scans'}; {state} in {found.evaluations} evaluations and "
        f"{found.seconds:.3g} s" + ("." if found.seed is None else f", with seed {found.seed}.")
    )
    is_sampled = found.seed is not None
    rows = [
        [
            name,
            pretty(found.problem.units.get(name)),
            value,
            figure(found.standard_errors[name], 2),
            *[figure(found.monte_carlo_errors[name], 2)] * is_sampled,
            "[{}, {}]".format(*(figure(end, 4) for end in found.intervals[name])),
        ]
        for name, value in found.params.items()
    ]
    print_table(
        "Fitted values",
        ["", "unit", "value", "standard error", *["Monte Carlo error"] * is_sampled, "95% interval"],
        rows,
        left=2,
    )
    if len(found.params) > 1:
        cells = (
            [name, *(f"{each:.3f}" for each in row)] for name, row in zip(found.params, found.correlation, strict=True)
        )
        print_table("Correlation", ["", *found.params], cells, left=1)


def _document(found: Fit) -> dict[str, Any]:
    axis = (
        {"observables": found.observables}
        if found.sizes is None
        else {"diameters" if found.problem.shape else "sizes": found.sizes}
    )
    return {
        **problem_keys(model_of(found.problem)),
        "wrt": list(found.params),
        **{
            key: getattr(found, key)
            for key in ("standard_errors", "monte_carlo_errors", "intervals", "correlation", "misfit", "first_misfit")
        },
        **{key: getattr(found, key) for key in ("converged", "warnings", "evaluations", "seconds", "seed", "times")},
        **axis,
        "data": found.data,
        "model": found.model,
    }
