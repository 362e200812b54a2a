"""Warnings where the problem that is computed is not the one that the user seems to mean."""

import math

import numpy as np

from gpucoag.errors import inform, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.model.forms import kernel_at
from gpucoag.model.model import Model
from gpucoag.model.physics import KNOWN
from gpucoag.model.processes.source import SourceProcess
from gpucoag.sizes.laws import Curve
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import SizeLaw

_TOLERATED_CHANGES = {"mean": 0.02, "standard deviation": 0.25}
_MOST_VISCOUS_GAS = 2e-4  # Pa s
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


def review_problem(model: Model) -> None:
    _warn_of_ranges(model)
    _warn_of_liquid(model)
    mixtures = {each.law.owner: each.mixture for each in model.processes if isinstance(each, SourceProcess)}
    for owner, mixture in {"the start": model.start.mixture, **mixtures}.items():
        _warn_of_changed_laws(model, owner, mixture)
        _tell_of_split_size(model, owner, mixture)


def _warn_of_ranges(model: Model) -> None:
    entry = BUILT_IN.get(model.kernel)
    known = {**(entry.parameters if entry else {}), **(KNOWN if model.space.is_physical else {})}
    for name in (name for name in model.params if name in known):
        low, high = known[name].span
        if not low <= model.params[name] <= high:
            span = f"from {low:g} to {high:g}" if high < math.inf else f"from {low:g} up"
            warn(f"{name} = {model.params[name]:g} is outside its physical range, which is {span}.")


def _warn_of_liquid(model: Model) -> None:
    """Only the mean free path of a gas brings the pressure into a problem."""
    own = {*model.params, *model.spec.define}
    if not model.space.is_physical or not {"viscosity", "pressure"} <= own or "mean_free_path" in own:
        return
    node = model.scope.parse("viscosity")
    if names_in(node) <= set(model.params) and (value := float(evaluate(node, model.params))) > _MOST_VISCOUS_GAS:
        warn(
            f"A viscosity of {value:.3g} Pa s is a liquid's, but the mean free path is still computed as that of a "
            "gas, so small particles slip and diffuse far too fast. For a liquid, use --kernel liquid, or give "
            "--param mean_free_path=1pm."
        )


def _warn_of_changed_laws(model: Model, owner: str, mixture: Mixture) -> None:
    space = model.space
    for mode, part in zip(mixture.modes, mixture.distributions(model.params), strict=True):
        if not isinstance(part, Curve) or (isinstance(mode, SizeLaw) and mode.kind == "geometric"):
            continue  # these are whole to begin with
        keys = space.support([part])
        sizes, shares = space.sizes(keys).astype(np.float64), space.spread(part, keys)
        mean = sizes @ shares / shares.sum()
        kept = mean, math.sqrt((sizes - mean) ** 2 @ shares / shares.sum())
        for (what, tolerated), own, wanted in zip(_TOLERATED_CHANGES.items(), kept, _mean_and_sd(part), strict=True):
            if wanted and abs(own / wanted - 1) > tolerated:
                is_small = not space.is_physical and mean < 2 * (model.spec.grid or math.inf)
                cause, remedy = (
                    ("whole sizes", "Scale the law up so that its sizes are well above 1.")
                    if is_small
                    else ("the grid", "Give a larger --grid.")
                )
                warn(
                    f"Rounding to {cause} has changed the law of {owner}: the {what} of its sizes is {own:.4g}, and "
                    f"not {wanted:.4g}. {remedy}"
                )
                break


def _mean_and_sd(curve: Curve) -> tuple[float, float]:
    first, widths = curve.breaks[0], np.diff(curve.breaks)[:, None]
    sizes = curve.breaks[:-1, None] + widths * (_NODES + 1) / 2
    above = curve.above(sizes) * widths * _NODE_WEIGHTS / 2
    excess, square = above.sum(), (2 * (sizes - first) * above).sum()
    return float(first + excess), math.sqrt(max(square - excess**2, 0))


def _tell_of_split_size(model: Model, owner: str, mixture: Mixture) -> None:
    size = mixture.single_size(model.params)
    if size is None or len(keys := mixture.support(model.params)) < 2:
        return
    low, high = model.space.sizes(keys[[0, -1]])
    kernel, split = kernel_at(model), f"The size {size:.6g} of {owner} is split between {low:.6g} and {high:.6g}"
    if kernel(size, size) < kernel(low, high) / 2:
        warn(f"{split}. Those two meet each other, as particles of one size would not. Give one of them as the size.")
    else:
        inform(f"{split}, which keeps its mean.")
