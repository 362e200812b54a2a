"""The solve command."""

from argparse import Namespace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.cli import flags
from gpucoag.cli.terminal import chosen_rows, figure, print_json, print_table, progress_bar
from gpucoag.fields.accounts import accounts_of, print_accounts
from gpucoag.model.model import Model
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.json_object import SPECTRUM_DIMENSIONS, problem_fields, unit_field
from gpucoag.output.tables import observable_unit, problem_line, when
from gpucoag.posing.problem import model_of
from gpucoag.solving.solution import Solution, solve
from gpucoag.units.dimension import CONCENTRATION, PURE
from gpucoag.units.display import SPECTRA, diameter_unit, per_parameter


def solve_command(arguments: Namespace) -> None:
    problem, limit = flags.make_problem(arguments), flags.row_limit(arguments)
    if arguments.plot:
        require_figure_path(arguments.plot)
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    with progress_bar("Solving") as progress:
        solution = solve(problem, epsilon=epsilon, max_size=arguments.max_size, progress=progress)
    if arguments.json:
        print_json(_document(model_of(problem), solution, arguments.relative))
    else:
        _print(model_of(problem), solution, limit, arguments.relative)
    if arguments.plot:
        from gpucoag.viewing.plot import plot

        plot(solution, arguments.plot, relative=arguments.relative)


def _relative(model: Model, name: str, slope: Floats, values: Floats) -> Floats:
    return np.asarray(model.params[name] * slope / np.where(values != 0, values, np.nan))


def _distributions(model: Model, solution: Solution, relative: bool) -> list[dict[str, Floats]]:
    """The columns of each table, with the distribution itself first."""
    if solution.spectrum is None:
        columns = {"μ": solution.density}
        for name, slope in solution.derivatives.items():
            columns[f"∂ln(μ)/∂ln({name})" if relative else f"∂μ/∂{name}"] = (
                _relative(model, name, slope, solution.density) if relative else slope
            )
        return [
            columns
            | {
                f"Δμ/Δ{name}, ε = {solution.epsilons[name]:g}": each
                for name, each in solution.central_differences.items()
            }
        ]
    tables = []
    for kind, shown in SPECTRA.items():
        values = getattr(solution.spectrum, kind)
        tables.append({f"{shown.symbol} ({shown.unit})": values * shown.factor})
        for name, spectrum in solution.spectrum_derivatives.items():
            slope, unit = getattr(spectrum, kind), per_parameter(shown.unit, (model.dimensions[name] or PURE).unit)
            tables[-1][f"∂ln/∂ln({name})" if relative else f"∂/∂{name} ({unit})"] = (
                _relative(model, name, slope, values) if relative else slope * shown.factor
            )
        for name, spectrum in solution.spectrum_differences.items():
            tables[-1][f"Δ/Δ{name}, ε = {solution.epsilons[name]:g}"] = getattr(spectrum, kind) * shown.factor
    return tables


def _print(model: Model, solution: Solution, limit: int, relative: bool) -> None:
    print(
        f"Mean-field solution for {problem_line(model)}; truncated at size {figure(solution.truncation, 4)}; "
        f"{solution.seconds:.3g} s."
    )
    sizes, heading = solution.sizes, "size"
    if solution.spectrum:
        unit = diameter_unit(solution.spectrum.diameters)
        sizes, heading = solution.spectrum.diameters * unit.factor, f"D ({unit.unit})"
    for columns in _distributions(model, solution, relative):
        for output, (time, values) in enumerate(zip(solution.times, next(iter(columns.values())), strict=True)):
            is_even = model.spec.grid is not None and (model.space.is_physical or sizes[0] > 8)
            visible = values > (1e-3 if is_even and limit < len(values) else 1e-8) * values.max()
            shown = chosen_rows(np.flatnonzero(visible), limit, is_even)
            rows = zip(
                (figure(size, 4) for size in sizes[shown]),
                *(column[output, shown] for column in columns.values()),
                strict=True,
            )
            verdict = "" if solution.trusted[output] else "; NOT TO BE TRUSTED"
            print_table(
                f"{when(model, time)}; lost mass {solution.lost_mass[output]:.1e}{verdict}",
                [heading, *columns],
                rows,
                digits=6,
            )
    slopes, has_units = solution.observable_derivatives, model.space.is_physical
    rows_by_name = [
        [
            key,
            *[observable_unit(model, key)] * has_units,
            time,
            values[output],
            *(
                (_relative(model, name, own[key], values) if relative else own[key])[output]
                for name, own in slopes.items()
            ),
        ]
        for key, values in solution.observables.items()
        for output, time in enumerate(solution.times)
    ]
    per = {name: per_parameter("", (model.dimensions[name] or PURE).unit).removeprefix("1 ") for name in slopes}
    by = (f"∂ln/∂ln({name})" if relative else f"∂/∂{name}" + f" ({per[name]})" * bool(per[name]) for name in slopes)
    print_table(
        "Moments and observables",
        ["", *["unit"] * has_units, "t", "value", *by],
        rows_by_name,
        left=1 + has_units,
        digits=6,
    )
    if model.processes:
        print_accounts(model, accounts_of(model, solution.observables))


def _document(model: Model, solution: Solution, relative: bool) -> dict[str, Any]:
    def slope(name: str, derivative: Floats, values: Floats, dimension: Any) -> dict[str, Any]:
        fields = {"derivative": derivative, **unit_field(model, dimension, name)}
        return fields | ({"relative": {"mean": _relative(model, name, derivative, values)}} if relative else {})

    def sensitivity(name: str) -> dict[str, Any]:
        fields = slope(name, solution.derivatives[name], solution.density, CONCENTRATION)
        fields["observables"] = {
            key: slope(name, own, solution.observables[key], model.observable_dimensions[key])
            for key, own in solution.observable_derivatives[name].items()
        }
        if name in solution.epsilons:
            fields |= {"epsilon": solution.epsilons[name], "central_difference": solution.central_differences[name]}
        for kind, dimension in SPECTRUM_DIMENSIONS.items() if solution.spectrum else ():
            own = slope(
                name, getattr(solution.spectrum_derivatives[name], kind), getattr(solution.spectrum, kind), dimension
            )
            if name in solution.epsilons:
                own["central_difference"] = getattr(solution.spectrum_differences[name], kind)
            fields.setdefault("spectrum", {})[kind] = own
        return fields

    document = {
        "seconds": solution.seconds,
        **problem_fields(model),
        "truncation": solution.truncation,
        "lost_mass": solution.lost_mass,
        "trusted": solution.trusted,
        "times": solution.times,
        "sizes": solution.sizes,
        "density": {"mean": solution.density},
        "observables": {
            key: {"mean": values, **unit_field(model, model.observable_dimensions[key])}
            for key, values in solution.observables.items()
        },
        "sensitivities": {name: sensitivity(name) for name in solution.derivatives},
    }
    if spectrum := solution.spectrum:
        kinds = {
            kind: {"mean": getattr(spectrum, kind), **unit_field(model, each)}
            for kind, each in SPECTRUM_DIMENSIONS.items()
        }
        document |= {
            "diameters": solution.diameters,
            "spectrum": {"diameters": spectrum.diameters, "edges": spectrum.edges, **kinds},
        }
    return document | ({"accounts": accounts_of(model, solution.observables)} if model.processes else {})
