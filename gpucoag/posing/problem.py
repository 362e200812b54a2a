"""The equation to be studied, and what to look at."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpucoag.errors import InputError, refusing_attribute, shorten
from gpucoag.model.model import Model
from gpucoag.model.observables import MOMENTS
from gpucoag.model.process_specs import ProcessSpec
from gpucoag.posing.arguments import KEYS, Arguments
from gpucoag.posing.builder import build_model
from gpucoag.posing.copies import changed_model
from gpucoag.posing.initial import Initial
from gpucoag.posing.problem_file import FIT_KEYS, merged_arguments, read_problem_file, spare_parameters
from gpucoag.posing.read_only import ReadOnlyValues
from gpucoag.reprs import brief


class Problem:
    """Smoluchowski's equation with a kernel, a start and output times.

    Any quantity may be a number in SI units, text with a unit such as `"100nm"`, or a Pint quantity.

    Args:
        kernel: A built-in name, or a symmetric formula in the sizes `x` and `y`. It may also be a Python function of
            two arrays of sizes, whose further arguments are parameters by their names. That implies a grid.
        times: Output times, or a range such as `"0, 10min, ..., 1h"`. Results list them in ascending order, each once.
        particles: N, the particles in one replica at time 0. By default, the sum of the start's
            counts if they are whole, and otherwise 10,000.
        params: Parameter values. Built-in kernels and physical problems have defaults. A parameter may
            stand in any formula: of the kernel, the start, the concentration, a process or an observable.
            A list is an array, whose entries formulas use as `w[0]`. A key such as `"w[1]"` sets one entry.
        param_errors: Standard deviations of parameters, as in `{"a": "10%", "temperature": "2K"}`. One value serves
            each entry of an array or a curve, and a list gives each its own. `solve` and `run` then state the
            uncertainty of every observable in `from_params`, and take the derivatives that this needs.
        param_correlations: Of those errors, as in `{"a, b": -0.8}`. A key lists parameters, and its value is the
            correlation of every pair of them, or their matrix. Other pairs are independent.
        wrt: Parameters to differentiate by. By default, a built-in kernel's first, or else all of `params`.
            `"concentration"` and a law's key, such as `"median"`, turn that value into a parameter.
            An array's or a curve's name stands for all its entries.
        initial: Monomers if None. Otherwise a law such as `"lognormal:median=20,gsd=1.5"`, `"empty"`, a table
            file or xarray object, a mapping of size to count, `(sizes, counts)`, or a list of those, which are added
            up. A law may be one of `scipy.stats`; in a physical problem, as `{"law": law, "unit": "nm"}`.
        concentration: Number density at time 0. By default the start's own, if it has one, and otherwise 1.
        observe: Formulas f(x) whose sums over the distribution are wanted, beside moments 0 to 2;
            `"NAME=FORMULA"` names one. `"largest"` and `"second_largest"` are those particles' sizes, and `"median"`
            and `"percentile(90)"` are those of the distribution. A physical problem also has `"mean_diameter"`,
            `"gsd"`, and `"d43"` or any other `"D[p,q]"`. A Python function of an array of sizes is given under a name,
            as in `{"area": function}`, and a formula may be too.
        bins: Ascending edges, of sizes or in a physical problem of diameters. Each bin becomes an observable.
        grid: Size classes to each doubling. By default sizes are whole and exact, and a physical problem has 32.
        shape: "sphere", "fractal" or "aggregate". It makes the problem physical: a size is then a volume in m³, and
            starts and bins are in mobility diameters. A physical kernel implies "sphere".
        define: Named formulas for use in the others, such as `{"d(x)": "cbrt(x)"}`.
        processes: Any of `Source`, `Loss`, `Growth`, `Breakup`, `Condensation` and `Sintering`, beside coagulation.
            They imply a grid.
        time_factor: A formula in `t` that multiplies the kernel.
        gas_density: A formula in `t` for the density of the gas, such as `"pressure/temperature"`. Only the ratio to
            its first value matters. The particles are diluted and concentrated with it, and results are per actual
            volume. By default the volume is fixed.
        clock_at_start: The value of `t` in formulas at the start; by default 0. Output times count from the start.
        derive: Named formulas of one replica's observables, such as `{"mean": "moment1/moment0"}`.
        channels: Of a physical result's spectrum: how many to a decade (by default 16), or their edges.
        channel_kind: The kind of diameter that those channels are in; by default "mobility".
        weighting: A, from 0 to 1. A simulated particle of size x then stands for a number of real ones that goes as
            x^(-A), and a replica is doubled and halved to stay near N particles. It implies a grid.
        components: What particles are made of: names, or in a physical problem a mapping of name to density. Each
            mode then needs mass fractions, as in `"lognormal:median=50nm,gsd=1.7,oc=0.3,bc=0.7"`, and formulas may use
            a particle's mass of each, as in `bc(x)`. It implies a grid.
        fraction_map: A component. Results then have the number of particles by size and by its mass fraction.
        tables: Functions for formulas, under heads such as `"logged(t)"`. Each is a file, a pandas DataFrame, or
            arrays of one or two arguments and the values.
        curves: Functions of a size or of the time whose values at evenly spaced nodes are parameters, as in
            `{"wall(d)": {"over": ["20nm", "500nm"], "nodes": 24, "value": "0.3/h"}}`. The value may also be a list, or
            a formula in the argument. Those parameters are the array `wall`.
        variables: Quantities with an equation of their own, for use in rates, such as
            `{"vapour": {"start": "1e7/cm^3", "rate": "production - sink*vapour"}}`. The vapour of a `Condensation`
            needs no rate.
        properties: Numbers that each particle carries, and that add when two merge. Each has a `start` and perhaps a
            `rate`, as in `{"age": {"start": 0, "rate": 1}}`. Formulas use a particle's own as `age(x)`, and the total
            is an observable. A mode may give its own start, as in `"monodisperse:size=1,charge=-1"`.
        exact_sizes: Whether a run keeps each particle's exact size, and does not round it to the grid. By default it
            does if particles change between collisions.
        passes: With exact sizes, in how many steps of time a run applies condensation and feedback. By default a
            small pilot run chooses.
        scan: Which snapshot of the start's file to take, counted from 1.
        columns: The file's columns of size and amount, by heading or number, where the file leaves that open.
        decimal: "point" or "comma", likewise.
        date_order: "dmy", "mdy" or "ymd", likewise.
        sheet: The name of a workbook's sheet, likewise.
        size_unit: The unit of the file's diameters, such as "nm", where it states none.
        diameter_kind: Of the file's diameters: "mobility", "aerodynamic", "optical" or "volume".
        amounts: What the file's numbers are, as a heading would say it: "number", "volume", "dN/dlogDp" and so on.
        amount_unit: Their unit, such as "1/cm3", or "relative".
        edges: Of the channels of a matrix that has no row of sizes, in `size_unit`.
        time_unit: Of a column of plain numbers for the times, such as "min" or "d".
        header_row: The row of the headings or the sizes, counted from 1.
        first_column: The first column of a matrix's amounts, counted from 1.
    """

    def __init__(
        self,
        kernel: str | Callable[..., Any],
        times: Any,
        particles: int | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        param_errors: Mapping[str, Any] | None = None,
        param_correlations: Mapping[str, Any] | None = None,
        wrt: str | Iterable[str] | None = None,
        initial: Initial = None,
        concentration: Any = None,
        observe: str | Iterable[Any] | Callable[..., Any] = (),
        bins: Any = (),
        grid: int | None = None,
        shape: str | None = None,
        define: Mapping[str, str | float] | None = None,
        processes: Iterable[ProcessSpec | Mapping[str, Any]] = (),
        time_factor: str | None = None,
        gas_density: str | None = None,
        clock_at_start: Any = None,
        derive: Mapping[str, str] | Iterable[str] | None = None,
        channels: Any = None,
        channel_kind: str | None = None,
        weighting: float | None = None,
        components: Mapping[str, Any] | Iterable[str] | None = None,
        fraction_map: str | None = None,
        tables: Mapping[str, Any] | None = None,
        curves: Mapping[str, Mapping[str, Any]] | None = None,
        variables: Mapping[str, Mapping[str, Any]] | None = None,
        properties: Mapping[str, Mapping[str, Any]] | None = None,
        exact_sizes: bool | None = None,
        passes: int | None = None,
        scan: int | None = None,
        columns: str | Sequence[str | int] | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        sheet: str | None = None,
        size_unit: str | None = None,
        diameter_kind: str | None = None,
        amounts: str | None = None,
        amount_unit: str | None = None,
        edges: Any = None,
        time_unit: str | None = None,
        header_row: int | None = None,
        first_column: int | None = None,
    ) -> None:
        keywords = locals()
        self._model = build_model(Arguments.of({key: keywords[key] for key in KEYS}))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> "Problem":
        """Read a TOML file whose keys are this class's arguments. Its paths are relative to it.

        Args:
            changes: Arguments that override the file's. `params`, `param_errors` and `define` do so name by name.
        """
        _require_keywords(changes)
        in_file = read_problem_file(path)
        fit_keys = {key: in_file.pop(key) for key in FIT_KEYS if key in in_file}
        if "experiments" in fit_keys:  # their data bring the times, so any will do here
            in_file.setdefault("times", [1])
        model = build_model(merged_arguments(in_file, changes), spare_parameters(in_file, changes))
        return problem_of(replace(model, fit_keys=fit_keys))

    @property
    def kernel(self) -> str:
        return self._model.kernel

    @property
    def formula(self) -> str:
        """The kernel's formula, which for a built-in kernel differs from its name."""
        return self._model.formula

    @property
    def params(self) -> Mapping[str, float]:
        """Every parameter that the problem uses, with its default if none was given, in SI units.

        An array is listed by its entries, such as `"w[0]"`.
        """
        return ReadOnlyValues(self._model.params)

    @property
    def param_errors(self) -> Mapping[str, float]:
        """The standard deviation of each parameter that has an error, in SI units. NaN is unknown."""
        covariance = self._model.param_covariance
        return ReadOnlyValues(zip(covariance.names, covariance.deviations.tolist(), strict=True))

    @property
    def units(self) -> Mapping[str, str]:
        """The SI unit of each parameter whose dimension is known."""
        return {name: dimension.unit for name, dimension in self._model.dimensions.items() if dimension}

    @property
    def wrt(self) -> tuple[str, ...]:
        return self._model.wrt

    @property
    def times(self) -> tuple[float, ...]:
        return self._model.times

    @property
    def particles(self) -> int:
        return self._model.particles

    @property
    def concentration(self) -> float:
        return self._model.concentration

    @property
    def observe(self) -> tuple[str, ...]:
        """The names of the observables and bins."""
        observables = self._model.observables
        return tuple(name for name in observables.names if name not in MOMENTS and name not in observables.accounts)

    @property
    def grid(self) -> int | None:
        return self._model.spec.grid

    @property
    def shape(self) -> str | None:
        return self._model.spec.shape

    @property
    def weighting(self) -> float | None:
        return self._model.spec.weighting

    @property
    def components(self) -> tuple[str, ...]:
        return self._model.space.components.names

    @property
    def notes(self) -> tuple[str, ...]:
        """One line for each file that was read, saying how."""
        return self._model.notes

    @property
    def initial(self) -> dict[Any, Any]:
        """The count of each size in one replica at time 0: whole, or the mean where replicas round at random."""
        with refusing_attribute():
            self._model.require_start()
        start = self._model.start
        if start.rounded:
            return dict(zip(start.rounded.sizes.tolist(), start.rounded.counts.tolist(), strict=True))
        sizes = start.space.sizes(start.keys)
        counts = start.shares * start.particles * start.space.weighting.lightness(sizes)
        occupied = counts > 0
        return dict(zip(sizes[occupied].tolist(), counts[occupied].tolist(), strict=True))

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed. A new N scales the start as it was before rounding.

        `params` and `param_errors` change name by name, and `param_errors={}` makes all parameters exact. A fitted
        parameter that gets another value loses the fit's error.
        """
        _require_keywords(changes)
        return problem_of(changed_model(self._model, **changes))

    def __repr__(self) -> str:
        return (
            f"Problem({brief(self.kernel)}, {brief(list(self.times))}, {self.particles}, params={brief(self.params)})"
        )


def _require_keywords(changes: Mapping[str, Any]) -> None:
    """Raises the TypeError that Python would raise for an unknown keyword of `Problem`."""
    inspect.signature(Problem).bind_partial(**changes)


def model_of(problem: Problem) -> Model:
    """Returns the model behind a problem, which is no part of the public API."""
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a gpucoag.Problem, not {shorten(problem)}.")
    return problem._model  # noqa: SLF001


def problem_of(model: Model) -> Problem:
    """Wraps a model for users, without posing it again."""
    problem = Problem.__new__(Problem)
    problem._model = model  # noqa: SLF001
    return problem
