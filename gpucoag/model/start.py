"""The particles at time zero."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.model import limits
from gpucoag.model.table_file import read_table

Initial = str | os.PathLike[str] | Mapping[int, float] | tuple[ArrayLike, ArrayLike] | None
_NEGLECTED_TAIL = 1e-13


@dataclass(frozen=True, eq=False)
class Start:
    """Whole counts of ascending sizes, and the distribution that they stand for."""

    sizes: Ints
    counts: Ints
    exact_sizes: Ints
    exact_fractions: Floats
    rounding: str | None  # what scaling to whole counts changed

    @property
    def particles(self) -> int:
        return int(self.counts.sum())

    @property
    def mass(self) -> int:
        return int(self.sizes @ self.counts)

    @property
    def is_monomers(self) -> bool:
        return bool(self.exact_sizes[-1] == 1)


def geometric(mean: float) -> tuple[Ints, Floats]:
    """Sizes 1, 2, ... and their probabilities under the geometric law with this mean size."""
    mean = checks.finite("The mean of a geometric start", mean)
    if mean < 1:
        raise InputError(f"The mean of a geometric start must be at least 1, not {mean:g}.")
    sizes = _sizes_up_to(-math.log(_NEGLECTED_TAIL) * mean)
    return sizes, (1 - 1 / mean) ** (sizes - 1.0) / mean


def lognormal(median: float, gsd: float) -> tuple[Ints, Floats]:
    """A log-normal law rounded to the nearest size; whatever lies below 1.5 has size 1.

    `median` and the geometric standard deviation `gsd` describe the size (mass), not the diameter.
    """
    from scipy.special import ndtr

    median = checks.positive("The median of a log-normal start", median)
    gsd = checks.finite("The gsd of a log-normal start", gsd)
    if gsd <= 1:
        raise InputError(f"The gsd of a log-normal start must be above 1, not {gsd:g}.")
    sizes = _sizes_up_to(median * min(gsd, 1e9) ** 6.5)  # leaves out less than 1e-10
    above = ndtr(-np.log((sizes + 0.5) / median) / math.log(gsd))
    return sizes, -np.diff(above, prepend=1.0)


def _sizes_up_to(largest: float) -> Ints:
    if largest > limits.MAX_START_SIZES:
        raise InputError(
            f"This start spreads over more than the limit of {limits.MAX_START_SIZES:,} sizes. "
            "Use a larger unit of mass, or give a table."
        )
    return np.arange(1, math.ceil(largest) + 1)


_LAWS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "geometric": (geometric, ("mean",)),
    "lognormal": (lognormal, ("median", "gsd")),
}


def _from_text(text: str) -> Any:
    law = re.fullmatch(r"([A-Za-z-]{2,})(?::([^/\\]*))?", text)
    if not law or Path(text).exists():
        return read_table(Path(text))
    name = law[1].lower().replace("-", "")
    if name == "monomers":
        return [1], [1.0]
    if name not in _LAWS:
        raise unknown_name("file or start", law[1], ["monomers", *_LAWS])
    function, keys = _LAWS[name]
    items = [item.rpartition("=") for item in (law[2] or "").split(",") if item]
    values = {key.strip() or default: value for (key, _, value), default in zip(items, keys, strict=False)}
    if len(items) != len(keys) or set(values) != set(keys):
        raise InputError(f"Write this start as {name}:{','.join(f'{key}=NUMBER' for key in keys)}.")
    return function(**values)


def _columns(initial: Initial) -> tuple[Floats, Floats]:
    columns: Any = initial
    if isinstance(initial, str):
        columns = _from_text(initial)
    elif isinstance(initial, os.PathLike):
        columns = read_table(Path(initial))
    elif isinstance(initial, Mapping):
        columns = list(initial), list(initial.values())
    try:
        sizes, weights = (np.asarray(column, dtype=np.float64) for column in columns)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"A start is a file, a mapping of size to count, or (sizes, counts); not {shorten(initial)}."
        ) from None
    if sizes.ndim != 1 or sizes.shape != weights.shape:
        raise InputError("A start's sizes and counts must be two flat lists of one length.")
    for size in sizes[~((sizes >= 1) & (sizes <= limits.MAX_MASS) & (sizes == np.floor(sizes)))]:
        checks.whole("A size of the start", float(size), 1, limits.MAX_MASS)
    for index in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0))):
        raise InputError(f"The count of size {sizes[index]:.0f} is {weights[index]:g}; it must be 0 or more.")
    if not 0 < sum(weights.tolist()) < math.inf:
        raise InputError("The start's counts must have a positive, finite sum.")
    return sizes, weights


def make_start(initial: Initial, particles: int | None) -> Start:
    if particles is not None:
        particles = checks.whole("The number of particles N", particles, 1, limits.MAX_PARTICLES)
    if initial is None or (isinstance(initial, str) and initial == "monomers"):
        initial = {1: particles or limits.DEFAULT_PARTICLES}
    raw_sizes, raw_weights = _columns(initial)
    sizes, position = np.unique(raw_sizes[raw_weights > 0].astype(np.int64), return_inverse=True)
    weights = np.bincount(position, raw_weights[raw_weights > 0])
    if len(sizes) > limits.MAX_START_SIZES:
        raise InputError(f"The start has more than the limit of {limits.MAX_START_SIZES:,} sizes.")
    total = weights.sum()
    fractions = weights / total
    if (weights == np.floor(weights)).all() and particles in (None, total):
        if total > limits.MAX_PARTICLES:
            raise InputError(
                f"The start holds {total:.4g} particles, above the limit of {limits.MAX_PARTICLES:,}. "
                "Give N, and the counts will be scaled to it."
            )
        counts, rounding = weights.astype(np.int64), None
    else:
        counts, rounding = _scale(sizes, fractions, particles or limits.DEFAULT_PARTICLES)
    mass = sizes.astype(np.float64) @ counts
    if mass > limits.MAX_MASS:
        raise InputError(f"The total mass is {mass:.4g}, above the limit of {limits.MAX_MASS:.0e}.")
    return Start(sizes[counts > 0], counts[counts > 0], sizes, fractions, rounding)


def _scale(sizes: Ints, fractions: Floats, particles: int) -> tuple[Ints, str]:
    # Rounding the running sum keeps a thin tail, where rounding each count would drop it.
    running = np.cumsum(fractions)
    counts = np.diff(np.rint(running / running[-1] * particles).astype(np.int64), prepend=0)
    wanted = fractions * particles
    return counts, (
        f"The start's weights were scaled to N = {particles:,}. Rounding moved no count by more than "
        f"{np.abs(counts - wanted).max():.2g}, and the mean size from {sizes @ fractions:.6g} "
        f"to {sizes @ (counts / particles):.6g}."
    )
