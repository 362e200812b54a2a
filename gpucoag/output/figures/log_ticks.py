"""Ticks for a logarithmic axis that never overprint. Importing this module imports Matplotlib."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, Locator

_TICKS_IN_DECADE = ((1, 2, 3, 5, 7), (1, 2, 5), (1, 3))  # from dense to sparse
_PLAIN_EXPONENTS = range(-3, 5)  # numbers of these decades are written out
_ROUNDING = 1e-9  # of a logarithm, which may put a power of ten just below its decade
_LEAST_TICKS = 3  # an axis too short for so many gets one at every digit
_MOST_TICKS = 7
_POINTS_PER_INCH = 72

# As multiples of the font's size
_DIGIT_WIDTH = 0.65
_GAP = 0.6
_LINE_HEIGHT = 1.8
_POWER_DIGITS = 5  # a label such as 2×10⁵ is about so many digits wide


def _labels(ticks: Sequence[float]) -> list[str]:
    """Writes all numbers out, or else all as powers of ten."""
    exponents = [math.floor(math.log10(tick) + _ROUNDING) if tick > 0 else 0 for tick in ticks]
    if all(exponent in _PLAIN_EXPONENTS for exponent in exponents):
        return [f"{tick:g}" for tick in ticks]
    labels = []
    for tick, exponent in zip(ticks, exponents, strict=True):
        factor = f"{tick / 10.0**exponent:g}"
        prefix = "" if factor == "1" else rf"{factor}{{\times}}"
        labels.append(rf"$\mathdefault{{{prefix}10^{{{exponent}}}}}$")
    return labels


class PlainLogFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _labels([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        return _labels(values)


class RoomyLogLocator(Locator):
    """Places as many round ticks as have room for their labels, at whatever size the axes have when drawn."""

    def __call__(self) -> Sequence[float]:
        assert self.axis
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if not 0 < vmin < vmax:
            return []
        exponents = range(math.floor(math.log10(vmin)), math.ceil(math.log10(vmax)) + 1)
        choices = [[tick * 10.0**exponent for exponent in exponents for tick in ticks] for ticks in _TICKS_IN_DECADE]
        if sum(vmin <= tick <= vmax for tick in choices[0]) < _LEAST_TICKS:
            choices.insert(0, [digit * 10.0**exponent for exponent in exponents for digit in range(1, 10)])
        for stride in range(1, len(exponents) + 1):
            choices.append([10.0**exponent for exponent in exponents if exponent % stride == 0])
        for choice in choices:
            ticks = [tick for tick in choice if vmin <= tick <= vmax]
            if len(ticks) <= _MOST_TICKS and self._has_room(ticks, math.log10(vmax / vmin)):
                return ticks
        return []

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Returns limits that a logarithmic axis can have, even if the data are one point or none."""
        low, high = sorted((v0, v1))
        if not np.isfinite([low, high]).all() or high <= 0:
            return 1, 10
        if low <= 0:
            assert self.axis
            low = min(self.axis.get_minpos(), high)
        return (low, high) if low < high else (low / 2, high * 2)

    def _has_room(self, ticks: list[float], decades: float) -> bool:
        axis: Any = self.axis
        is_across = axis.axis_name == "x"
        pixels = axis.axes.bbox.width if is_across else axis.axes.bbox.height
        points_per_decade = pixels / axis.axes.figure.dpi * _POINTS_PER_INCH / decades
        font_size = axis.majorTicks[0].label1.get_size()
        digits = {
            tick: _POWER_DIGITS if label.startswith("$") else len(label)
            for tick, label in zip(ticks, _labels(ticks), strict=True)
        }
        for left, right in itertools.pairwise(ticks):
            needed = _DIGIT_WIDTH * (digits[left] + digits[right]) / 2 + _GAP if is_across else _LINE_HEIGHT
            if points_per_decade * math.log10(right / left) < needed * font_size:
                return False
        return True
