"""Warnings where the problem that is computed is not the one that the user seems to mean."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.errors import inform, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in, substituted
from gpucoag.formula.python_function import calls_function
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.model.dimension_review import review_dimensions
from gpucoag.model.fine_curves import warn_of_unseen_nodes
from gpucoag.model.forms import kernel_at
from gpucoag.model.function_review import review_functions
from gpucoag.model.model import Model
from gpucoag.model.physics import KNOWN, Parameter
from gpucoag.model.primaries import warn_of_small_entering_particles
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.table_values import warn_of_implausible_tables
from gpucoag.model.typed_units import TypedUnits
from gpucoag.sizes.laws import Curve
from gpucoag.sizes.mixture import Mixture, ParamItems
from gpucoag.sizes.modes import SizeLaw
from gpucoag.sizes.shape import sphere_areas
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

# Rounding a size law to the classes may change its statistics by these shares without a warning.
_MEAN_TOLERANCE = 0.02
_DEVIATION_TOLERANCE = 0.25
_MOST_VISCOUS_GAS = 2e-4  # Pa s, which is ten times air's and a fifth of water's
_LEAST_SHARE_OF_SPHERE = 0.8  # of an area; less than 1, since the median is rounded to a class
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)


class _Statistics(NamedTuple):
    mean: float
    standard_deviation: float


def review_problem(model: Model, is_solved: bool = False) -> None:
    """Warns of implausible parameters and dimensions, and of distributions that the size space changes.

    The solver rounds sizes to the grid even where a run keeps them exact, and `is_solved` says that it is used.
    """
    review_functions(model)
    review_dimensions(model)
    _warn_of_ranges(model)
    _warn_of_liquid(model)
    warn_of_implausible_tables(model)
    warn_of_small_entering_particles(model)
    _warn_of_areas_below_a_sphere(model)
    if is_solved or not model.has_exact_sizes:
        _review_rounding(model)
        warn_of_unseen_nodes(model)


def _review_rounding(model: Model) -> None:
    mixtures = {"the start": model.start.mixture}
    for process in model.processes:
        if isinstance(process, SourceProcess):
            mixtures[process.law.owner] = process.mixture
    for owner, mixture in mixtures.items():
        _warn_of_changed_laws(model, owner, mixture)
        _tell_of_split_size(model, owner, mixture)


def _warn_of_ranges(model: Model) -> None:
    built_in: dict[str, Parameter] = {}
    if model.kernel in BUILT_IN:
        built_in.update(BUILT_IN[model.kernel].parameters)
    if model.space.is_physical:
        built_in.update(KNOWN)
    for name, value in model.params.items():
        if name not in built_in:
            continue
        low, high = built_in[name].span
        if not low <= value <= high:
            text = functools.partial(TypedUnits(model).parameter_text, name)
            span = f"from {text(low)} to {text(high)}" if high < math.inf else f"from {text(low)} up"
            warn(f"{name} = {text(value)} is outside its physical range, which is {span}.")


def _warn_of_liquid(model: Model) -> None:
    """Warns of a liquid's viscosity beside the mean free path of a gas, which alone brings in the pressure."""
    names = {*model.params, *model.spec.define}
    has_gas_path = "pressure" in names and "mean_free_path" not in names
    if not (model.space.is_physical and has_gas_path and "viscosity" in names):
        return
    node = model.scope.parse("viscosity")
    if not names_in(node) <= set(model.params):
        return
    viscosity = float(evaluate(node, model.params))
    if viscosity > _MOST_VISCOUS_GAS:
        warn(
            f"A viscosity of {viscosity:.3g} Pa s is a liquid's, but the mean free path is still computed as that of a "
            "gas, so small particles slip and diffuse far too fast. For a liquid, use --kernel liquid, or give "
            "--param mean_free_path=1pm."
        )


def _warn_of_areas_below_a_sphere(model: Model) -> None:
    """Warns of new aggregates whose area is less than any body of their volume has."""
    area = next((carried for carried in model.properties if carried.is_area), None)
    if area is None:
        return
    for mixture in model.mixtures:
        for mode in mixture.modes:
            size = replace(mixture, modes=[mode]).median_size(model.params)
            start = substituted(area.start_in(mode, mixture), model.kernel_law.typical)
            share = float(evaluate(start, {**model.params, "x": size}) / sphere_areas(size))
            if share < _LEAST_SHARE_OF_SPHERE:
                warn(
                    f"The median particle of {mixture.owner} has {share:.2g} times the area of a sphere of its volume, "
                    "and no body has less than that sphere. An area is in m², unless it has a unit."
                )


def _warn_of_changed_laws(model: Model, owner: str, mixture: Mixture) -> None:
    for rounded, exact in _statistics_of_laws(mixture, mixture.param_items(model.params)):
        _warn_of_changed_law(model, owner, rounded, exact)


@functools.lru_cache(maxsize=32)
def _statistics_of_laws(mixture: Mixture, param_items: ParamItems) -> tuple[tuple[_Statistics, _Statistics], ...]:
    """Returns the rounded and the exact statistics of each mode that is a continuous law."""
    pairs = []
    for mode, distribution in zip(mixture.modes, mixture.distributions(dict(param_items)), strict=True):
        is_whole_already = isinstance(mode, SizeLaw) and mode.kind == "geometric"
        if isinstance(distribution, Curve) and not is_whole_already:
            pairs.append((_rounded_statistics(distribution, mixture.space), _exact_statistics(distribution)))
    return tuple(pairs)


def _warn_of_changed_law(model: Model, owner: str, rounded: _Statistics, exact: _Statistics) -> None:
    units = TypedUnits(model)
    if _differs(rounded.mean, exact.mean, _MEAN_TOLERANCE):
        change = f"the mean of its sizes is {units.size_text(rounded.mean)}, and not {units.size_text(exact.mean)}"
    elif _differs(rounded.standard_deviation, exact.standard_deviation, _DEVIATION_TOLERANCE):
        unit = TypedUnit("m³") if model.space.is_physical else NO_UNIT  # a spread of volumes has no diameter
        change = (
            f"the standard deviation of its sizes is {unit.text(rounded.standard_deviation, 4)}, "
            f"and not {unit.text(exact.standard_deviation, 4)}"
        )
    else:
        return

    # A grid's classes are all the whole sizes, up to twice its resolution.
    largest_whole = 2 * model.spec.grid if model.spec.grid else math.inf
    if not model.space.is_physical and rounded.mean < largest_whole:
        cause = "whole sizes"
        remedy = "Scale the law up so that its sizes are well above 1."
    else:
        cause = "the grid"
        remedy = "Give a larger --grid."
    warn(f"Rounding to {cause} has changed the law of {owner}: {change}. {remedy}")


def _differs(value: float, exact: float, tolerance: float) -> bool:
    return exact != 0 and abs(value / exact - 1) > tolerance


def _rounded_statistics(curve: Curve, space: SizeSpace) -> _Statistics:
    keys = space.support([curve])
    sizes = space.sizes(keys).astype(np.float64)
    shares = space.spread(curve, keys)
    mean = sizes @ shares / shares.sum()
    variance = (sizes - mean) ** 2 @ shares / shares.sum()
    return _Statistics(float(mean), math.sqrt(variance))


def _exact_statistics(curve: Curve) -> _Statistics:
    """Integrates the survival function by Gauss's rule, for the first two moments of the size above the smallest."""
    smallest = curve.breaks[0]
    widths = np.diff(curve.breaks)[:, None]
    sizes = curve.breaks[:-1, None] + widths * (_GAUSS_NODES + 1) / 2
    weighted_survival = curve.above(sizes) * widths * _GAUSS_WEIGHTS / 2
    first_moment = weighted_survival.sum()
    second_moment = (2 * (sizes - smallest) * weighted_survival).sum()
    variance = max(second_moment - first_moment**2, 0)
    return _Statistics(float(smallest + first_moment), math.sqrt(variance))


def _tell_of_split_size(model: Model, owner: str, mixture: Mixture) -> None:
    """Tells of a single size that lies between two classes, and warns if that changes the rate of collisions."""
    size = mixture.single_size(model.params)
    if size is None:
        return
    keys = mixture.support(model.params)
    if len(keys) < 2:
        return
    low, high = model.space.sizes(keys[[0, -1]])
    kernel = kernel_at(model)
    text = functools.partial(TypedUnits(model).size_text, digits=6)
    split = f"The size {text(size)} of {owner} is split between {text(low)} and {text(high)}"
    own_size = low if calls_function(kernel.node) else size  # a saved function is known only on the classes
    if kernel(own_size, own_size) < kernel(low, high) / 2:
        warn(f"{split}. Those two meet each other, as particles of one size would not. Give one of them as the size.")
    else:
        inform(f"{split}, which keeps its mean.")
