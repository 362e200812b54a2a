"""All that fixes a run's numbers: the problem, the method, the majorants, the forecast and the seed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from gpucoag import stages
from gpucoag.formula.function_table import Tables
from gpucoag.model.fixed_cells import FixedCellPercentiles
from gpucoag.model.forms import Step
from gpucoag.model.method import Method, described
from gpucoag.model.model import Model
from gpucoag.planning import grid_majorant
from gpucoag.planning.exact.buckets import PAIR_MARGIN, Buckets, bucket_classes
from gpucoag.planning.exact.slots import tallied_classes
from gpucoag.planning.forecast import Forecast, Typical
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.planner import GridPlanner, Planner
from gpucoag.planning.plans import Plans
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.tabulation import tabulate
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.grid_space import GridSpace

_PERCENTILE_KEYS = "percentile_classes"  # in a description: the first key that has a cell, and the one after the last


class TallySource(NamedTuple):
    """The scheme that fills a tally, and the pair of labels by which it does."""

    scheme: Scheme
    pair: int


@dataclass(frozen=True, eq=False)
class Setup:
    """A job but for its seed. Runs with other seeds share it, and so its tables."""

    model: Model
    method: Method  # with every ε or gain filled in
    majorants: tuple[Majorant, ...]  # of each scheme in turn
    forecast: Forecast

    @classmethod
    def fitted(cls, model: Model, method: Method, forecast: Forecast, typical: Typical | None) -> "Setup":
        """Makes a setup with new majorants, which are tight for the typical distributions if there are any."""
        unfitted = cls._unfitted(model, method, forecast)
        planner = replace(unfitted.planner, typical=typical)
        return _with_majorants(unfitted, _fit_all_majorants(planner, unfitted.schemes), planner)

    def on_other_grid(self, model: Model, forecast: Forecast) -> "Setup":
        """Makes the setup of this problem on another grid, and perhaps at another N.

        Its majorants follow these. A new fit might take another number of terms, and so need another build.
        """
        # A rate that was zero throughout need not be so on the other grid.
        if self.method.majorant is not None or any(map(grid_majorant.is_negligible, self.majorants)):
            return self.fitted(model, self.method, forecast, typical=None)
        unfitted = self._unfitted(model, self.method, forecast)
        planner = unfitted.planner
        assert isinstance(planner, GridPlanner)
        all_wanted = [wanted for scheme in unfitted.schemes for wanted in scheme.wanted_majorants]
        majorants = []
        for original, wanted in zip(self.majorants, all_wanted, strict=True):
            majorants.append(grid_majorant.regridded(original, planner.reach, planner.classes, wanted.headroom))
        return _with_majorants(unfitted, tuple(majorants), planner)

    @classmethod
    def _unfitted(cls, model: Model, method: Method, forecast: Forecast) -> "Setup":
        unfitted = cls(model=model, method=method, majorants=(), forecast=forecast)
        if not model.observables.percentiles.wanted:
            return unfitted
        assert isinstance(unfitted.planner, GridPlanner)
        return replace(unfitted, model=_with_cells(model, unfitted.planner.classes))

    @classmethod
    def from_pilot(cls, model: Model, method: Method) -> "Setup":
        """Makes the setup of a problem with exact sizes."""
        from gpucoag.planning.pilot.fitting import piloted  # which other runs are spared

        unfitted = cls(model=model, method=method, majorants=(), forecast=Forecast())
        classes = bucket_classes(unfitted.planner.reach)
        stages.begin(stages.BOUNDING)
        forecast, majorants = piloted(unfitted.schemes, classes)
        assert isinstance(model.space, GridSpace)
        cells = tallied_classes(model.space, Buckets(classes, PAIR_MARGIN), classes.slots)
        return cls(model=_with_cells(model, cells), method=method, majorants=majorants, forecast=forecast)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own tables if it needs them. They are large, and hold a lock and local functions."""
        return {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}

    @cached_property
    def schemes(self) -> list[Scheme]:
        schemes = SCHEMES[self.method.name].all_of(self.model, self.method)
        if not self.forecast.courses:
            return schemes
        with_courses = zip(schemes, self.forecast.courses, strict=False)
        return [replace(scheme, courses=courses) for scheme, courses in with_courses]

    @cached_property
    def tally_sources(self) -> list[TallySource]:
        """Where each of a run's tallies comes from."""
        return [TallySource(scheme, pair) for scheme in self.schemes for pair in range(scheme.tally_count)]

    @cached_property
    def divisors(self) -> dict[str, float]:
        """For each parameter, what a difference of densities is divided by: ε, or the gain."""
        divisors: dict[str, float] = {}
        for scheme in self.schemes:
            divisors.update(scheme.divisors)
        return divisors

    @cached_property
    def steps(self) -> dict[str, Step]:
        """The step of each parameter's difference. Only the methods by differences have any."""
        steps: dict[str, Step] = {}
        for scheme in self.schemes:
            steps.update(scheme.steps)
        return steps

    @cached_property
    def planner(self) -> Planner:
        reach = self.model.reach([side.params for scheme in self.schemes for side in scheme.sides])
        if self.model.is_weighted:
            reach = reach.rescaled()
        planner = Planner.of(reach, has_signed_particles=self.schemes[0].is_signed)
        if self.model.has_exact_sizes:
            return planner
        return replace(planner, kernels=[scheme.kernels for scheme in self.schemes])

    @cached_property
    def function_tables(self) -> Tables:
        """The problem's Python functions in every system, on all the classes that a replica has room for."""
        if not self.model.functions:
            return {}
        classes = self.majorants[0].cells
        assert isinstance(classes, Classes)
        systems = [side.params for scheme in self.schemes for side in scheme.sides]
        return tabulate(self.model, classes.sizes[1:], self.model.wrt, systems)

    @cached_property
    def plans(self) -> Plans:
        return Plans(schemes=self.schemes, majorants=self.majorants, planner=self.planner, forecast=self.forecast)


def _with_majorants(unfitted: Setup, majorants: tuple[Majorant, ...], planner: Planner) -> Setup:
    setup = replace(unfitted, majorants=majorants)
    # These fill two cached properties, so that what the planner has computed is not computed again.
    vars(setup).update(schemes=unfitted.schemes, planner=planner)
    return setup


def _with_cells(model: Model, classes: Classes) -> Model:
    """Gives the percentiles a cell for every class that a replica can fill."""
    keys = range(classes.first, int(classes.keys[-1]) + 1)
    return model.with_percentiles(model.observables.percentiles.with_cells(keys))


def with_described_cells(model: Model, description: Mapping[str, Any]) -> Model:
    """Gives a rebuilt model the percentiles' cells of a job's description. One that names none has the fixed cells."""
    percentiles = model.observables.percentiles
    if _PERCENTILE_KEYS in description:
        return model.with_percentiles(percentiles.with_cells(range(*description[_PERCENTILE_KEYS])))
    return model.with_percentiles(FixedCellPercentiles(percentiles.wanted, percentiles.space))


def _fit_all_majorants(planner: Planner, schemes: Sequence[Scheme]) -> tuple[Majorant, ...]:
    """Returns the majorants of each scheme in turn. One fit serves all the schemes that do not move the kernel."""
    majorants = []
    of_unmoved_kernel: list[Majorant] = []
    for scheme in schemes:
        if scheme.moves_kernel:
            majorants += _fit_majorants(planner, scheme)
        else:
            of_unmoved_kernel = of_unmoved_kernel or _fit_majorants(planner, scheme)
            majorants += of_unmoved_kernel
    return tuple(majorants)


def _fit_majorants(planner: Planner, scheme: Scheme) -> list[Majorant]:
    """Fits a scheme's majorants, and pads them to one number of terms, since they share a table."""
    majorants = []
    for wanted in scheme.wanted_majorants:
        stages.begin(stages.BOUNDING)
        majorants.append(planner.majorant(wanted.kernels, wanted.headroom, wanted.formula))
    terms = max(majorant.terms for majorant in majorants)
    return [majorant.with_terms(terms) for majorant in majorants]


@dataclass(frozen=True, eq=False)
class Job:
    setup: Setup
    seed: int
    model: Model  # the setup's, or one with the same description

    @property
    def method(self) -> Method:
        return self.setup.method

    @property
    def plans(self) -> Plans:
        return self.setup.plans

    def with_higher_bounds(self, ratio: float) -> "Job":
        """Returns the job with every majorant raised by the first power of two that is not below this ratio."""
        factor = 2.0 ** math.ceil(math.log2(ratio))
        majorants = tuple(replace(majorant, scale=majorant.scale * factor) for majorant in self.setup.majorants)
        return replace(self, setup=replace(self.setup, majorants=majorants))

    def describe(self) -> dict[str, Any]:
        """Returns a description for JSON of all but the majorants."""
        description = {
            "problem": describe(self.model),
            "method": described(self.method),
            "seed": self.seed,
            **self.setup.forecast.describe(),
        }
        keys = self.model.observables.percentiles.keys
        if keys:
            description[_PERCENTILE_KEYS] = [keys.start, keys.stop]
        return description

    @classmethod
    def rebuild(cls, description: dict[str, Any], majorants: Sequence[Majorant], function_tables: Tables) -> "Job":
        model = with_described_cells(rebuild_model(description["problem"], function_tables), description)
        setup = Setup(
            model=model,
            method=Method(**description["method"]),
            majorants=tuple(majorants),
            forecast=Forecast.rebuild(description),
        )
        return cls(setup=setup, seed=description["seed"], model=model)
