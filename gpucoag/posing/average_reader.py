"""Reads the names of the built-in averages of the diameter, such as gsd and D[4,3], and those of aggregates."""

import re

from gpucoag.errors import InputError, shorten
from gpucoag.model.averages import Average, geometric_standard_deviation, moment_ratio_diameter, ratio_of_sums
from gpucoag.model.channel_ratios import DIAMETER_PER_VOLUME_OVER_AREA
from gpucoag.posing.values import Values
from gpucoag.sizes.shape import Shape
from gpucoag.units.dimension import LENGTH, PURE

# Each short name, and the other way to write it.
AVERAGES = {"mean_diameter": "D[1,0]", "d43": "D[4,3]", "gsd": "geometric_standard_deviation"}

# The averages that every problem of aggregates has: what a particle adds to the two sums, and the ratio's dimension.
OF_AGGREGATES = {
    "primary_diameter": (f"{DIAMETER_PER_VOLUME_OVER_AREA}*x", "_area(x)", LENGTH),
    "primaries": ("primaries(x)", "1", PURE),
    "mean_collision_diameter": ("collision_diameter(x)", "1", LENGTH),
}

_MOMENT_RATIO = re.compile(r"[Dd]\s*\[\s*(?P<upper>\d)\s*,\s*(?P<lower>\d)\s*\]")


def is_average(word: str) -> bool:
    return word in AVERAGES or word in AVERAGES.values() or bool(_MOMENT_RATIO.fullmatch(word))


def read_aggregate_average(name: str, word: str, values: Values) -> Average:
    """Returns one of `OF_AGGREGATES` as the observable `name`."""
    *texts, dimension = OF_AGGREGATES[word]
    numerator, denominator = (values.formula(f"The observable {name}", text, ("x",)) for text in texts)
    return ratio_of_sums(name, numerator, denominator, dimension)


def read_average(name: str, word: str, shape: Shape | None) -> Average:
    """Returns the average that this word means, as the observable `name`, in the shape's kind of diameter."""
    if shape is None:
        raise InputError(
            f"The observable {word} is of diameters, so it needs a physical problem. For the mean size, "
            'give --derive "mean = moment1/moment0".'
        )
    diameter = shape.of_record or shape.diameter
    match = _MOMENT_RATIO.fullmatch(AVERAGES.get(word, word))
    if not match:
        return geometric_standard_deviation(name, diameter)
    upper = int(match["upper"])
    lower = int(match["lower"])
    if upper <= lower:
        raise InputError(f"In the mean diameter D[p,q], p must be greater than q, and in {shorten(word)} it is not.")
    return moment_ratio_diameter(name, diameter, upper, lower)
