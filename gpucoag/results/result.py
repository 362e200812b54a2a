"""What a run returns: a view on its fields."""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, MissingAttributeError, refusing_attribute, shorten, unknown_name
from gpucoag.fields.budget import Budget, Errors
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.composition import Composition
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, Key
from gpucoag.fields.from_params import FromParams, require_propagated
from gpucoag.fields.spectrum import Spectrum
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.method import Method
from gpucoag.output.data_frame import to_dataframe
from gpucoag.output.figures.choice import answer_layout
from gpucoag.output.figures.layout import render
from gpucoag.output.files import AnswerFile
from gpucoag.output.notebook import as_html
from gpucoag.output.sample_file import SampleFile
from gpucoag.output.summary import summary
from gpucoag.output.variables import to_xarray
from gpucoag.planning.majorant import Majorant
from gpucoag.posing.problem import Problem, problem_of
from gpucoag.results.covariance import EstimateName, covariance_of
from gpucoag.results.record import Record, merge_records
from gpucoag.results.run_answer import RunAnswer
from gpucoag.results.run_fields import RunFields
from gpucoag.results.sensitivity import Sensitivity

if TYPE_CHECKING:
    import pandas
    import xarray


class Result:
    """Estimates by time and size, from `run`, `load` or `merge`."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def _store(self) -> RunFields:
        return self._record.store

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self._record.model)

    @property
    def method(self) -> Method:
        """The method, with the ε or weight that was used for each parameter."""
        return copy.deepcopy(self._record.job.method)  # later runs use the setup's own

    @property
    def seed(self) -> int:
        return self._record.job.seed

    @property
    def replicas(self) -> int:
        return self._record.replicas

    @property
    def replica_ranges(self) -> tuple[range, ...]:
        """The numbers of the replicas, which with the seed fix their random streams."""
        return self._record.replica_ranges

    @property
    def backend(self) -> str:
        """The backend that ran. Several are joined by "+"."""
        return self._record.backend

    @property
    def seconds(self) -> float:
        """The wall time of simulating and tallying, without planning and compiling."""
        return self._record.seconds

    @property
    def ended_by(self) -> str:
        """One of "replicas", "precision" and "time"; or "interrupt", "limit" or "checkpoint" if unfinished."""
        return self._record.ended_by

    @property
    def times(self) -> Floats:
        return np.array(self._record.model.times)

    @property
    def sizes(self) -> np.ndarray:
        """Every size or class that was seen, in ascending order. In a physical problem they are volumes in m³."""
        return self._store.sizes

    @property
    def diameters(self) -> Floats | None:
        """The mobility diameter of each of `sizes` in m, at the problem's parameters; None unless it is physical."""
        return self._store.diameters

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        """The response to each parameter, by name. A plain run has none.

        They share a seed, so their errors are correlated, and may be fully so. `covariance` says how much.
        """
        return {name: Sensitivity(self._store, name) for name in self._store.parameters}

    @property
    def density(self) -> Estimate:
        """μ_t(x) of a plain or tangent run."""
        self._require_system_at_lambda()
        return self._store.estimate(Key(DENSITY))

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        """The moments, the problem's observables and the accounts at λ, by time.

        A central difference runs no system at λ itself, and gives the mean of its first parameter's two.
        """
        return self._store.as_observables(self._store.estimate)

    @cached_property
    def from_params(self) -> dict[str, FromParams]:
        """How uncertain the problem's `param_errors` make each observable. It is empty if there are none."""
        return require_propagated(self._store, answer_of(self).from_params)

    @cached_property
    def spreads(self) -> dict[str, Estimate]:
        """Each observable's standard deviation between the replicas of a plain or tangent run, by time."""
        self._require_system_at_lambda()
        with refusing_attribute():
            return {key.member: self._store.estimate(key) for key in self._store.spread_keys()}

    @cached_property
    def spectrum(self) -> Spectrum[Estimate] | None:
        """dN/dlog₁₀D and dV/dlog₁₀D at λ, as for `observables`; None unless the problem is physical."""
        return self._store.as_spectrum(self._store.estimate)

    @cached_property
    def composition(self) -> Composition[Estimate] | None:
        """The components' masses, the map and the properties' totals by size, at λ as for `observables`, or None."""
        return self._store.as_composition(self._store.estimate)

    @property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas and parameters."""
        return self._record.events

    @property
    def simulated_particles(self) -> Floats:
        """How many particles one system of a replica holds on average, by time."""
        return self._record.simulated_particles

    @property
    def acceptance(self) -> float:
        """The share of attempts that were accepted; NaN if there were none."""
        return self._record.acceptance

    def covariance(self, first: EstimateName, second: EstimateName) -> Floats:
        """Return the covariance of two estimates, by time.

        Each is an observable's name, or a pair of that and a parameter for a derivative, as in `("moment0", "lam")`.
        The covariance of an estimate with itself is the square of its `standard_error`. Multiply by `replicas` for the
        covariance of one replica's values.

        Raises:
            InputError: The run has more than 100,000 such pairs over all its times, or is from an older version;
                unless it kept its replicas.
        """
        return covariance_of(self._record, first, second)

    def majorant(self, parameter: str | None = None) -> Majorant:
        """Return K̂ as a function of two arrays of sizes. Each central difference has its own."""
        if parameter is not None and parameter not in self.sensitivities:
            raise unknown_name("parameter", parameter, self.sensitivities)
        setup = self._record.job.setup
        index = 0
        if parameter is not None:
            index = next(index for index, scheme in enumerate(setup.schemes) if parameter in scheme.divisors)
        plan = setup.plans[index]
        tickets = plan.slots.tickets[0, :, : plan.pair_bases].copy()  # later runs use the plan's own
        return replace(plan.majorants[0], tickets=tickets)

    def errors(self, observable: str | None = None, by: str | None = None) -> Errors:
        """Return the errors of an observable, or of its derivative by a parameter.

        With no observable, they are summed over the spectrum. All but the noise are unknown until `measure_errors`
        has measured them.
        """
        return self._budget.of(observable, by)

    @cached_property
    def _budget(self) -> Budget:
        return budget_of(answer_of(self))

    def _require_system_at_lambda(self) -> None:
        if self._store.is_difference:
            raise MissingAttributeError(
                "A central difference runs no system at λ itself. See a sensitivity's plus and minus."
            )

    def _repr_html_(self) -> str:
        return as_html(summary(answer_of(self)))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a tidy table in SI units, with a row for each estimate and a column for each of its errors."""
        return to_dataframe(answer_of(self))

    def to_xarray(self) -> "xarray.Dataset":
        """Return the estimates, with named dimensions."""
        return to_xarray(answer_of(self))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        comparisons: Mapping[str, Comparison] | None = None,
        *,
        relative: bool = False,
        observable: str | None = None,
        panel: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the result, and return the figure or `ax`. `gpucoag.plot` explains the arguments."""
        return render(answer_layout(answer_of(self), comparisons, relative, observable), path, panel, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF (.nc), which `load` reads back whole, or a table (.csv)."""
        AnswerFile(path, overwrite).save(answer_of(self), self)

    def save_samples(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the kept replicas as a table (.csv), with a row for each replica's value."""
        SampleFile(path, overwrite).save(answer_of(self), self)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: {self.method.name}, {self.replicas:,} replicas, seed {self.seed}>"


def answer_of(result: Result) -> RunAnswer:
    return RunAnswer.of(record_of(result))


def record_of(result: Result) -> Record:
    if not isinstance(result, Result):
        raise InputError(f"Expected a gpucoag.Result, not {shorten(result)}.")
    return result._record  # noqa: SLF001


def merge(results: Iterable[Result]) -> Result:
    """Join runs of one problem, method and seed over different replicas, as if they had been one run."""
    return Result(merge_records(record_of(result) for result in results))
