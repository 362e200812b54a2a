"""The choice between a linear and a logarithmic axis."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpucoag.arrays import Floats

# A linear axis is given up if it would press so many of the curves flat, by which their peaks are below this share.
_HIDDEN_CURVES = 1 / 3
_HIDDEN_SIGNED_CURVES = 1 / 2  # more, since an axis that is logarithmic on both sides of 0 is harder to read
_FLAT = 0.05
_ROUNDING = 1e-8  # as a share of the largest; a smaller curve counts as 0, and does not stretch the axis
_DEPTH = 30  # a logarithmic axis reaches this factor below the lowest peak
_HEADROOM = 2  # and this factor above the highest
_CROWDED = 0.1  # of a linear axis; times of which most lie within it get a logarithmic one


def set_log_scale(axis: Any) -> None:
    """Makes a panel's `xaxis` or `yaxis` logarithmic, with plain numbers at its ticks."""
    from matplotlib.ticker import NullFormatter

    from gpucoag.output.figures.log_ticks import PlainLogFormatter, RoomyLogLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_locator(RoomyLogLocator())
    axis.set_major_formatter(PlainLogFormatter())
    axis.set_minor_formatter(NullFormatter())


def set_linear_ticks(panel: Any) -> None:
    """Writes very large and very small values with a common power of ten."""
    panel.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)


def scale_to_curves(panel: Any, curves: Iterable[Floats], is_signed: bool) -> None:
    """Chooses a vertical axis that shows all these curves, once they are drawn.

    If a linear one would hide several, it is logarithmic. Signed values keep a linear part around 0.
    """
    peaks = np.array([np.abs(curve[np.isfinite(curve)]).max(initial=0) for curve in curves])
    peaks = peaks[peaks > _ROUNDING * peaks.max(initial=0)]
    too_many = _HIDDEN_SIGNED_CURVES if is_signed else _HIDDEN_CURVES
    if not len(peaks) or np.mean(peaks < _FLAT * peaks.max()) < too_many:
        set_linear_ticks(panel)
    elif is_signed:
        _set_symmetric_log_scale(panel, peaks.min())
    else:
        set_log_scale(panel.yaxis)
        panel.set_ylim(peaks.min() / _DEPTH, peaks.max() * _HEADROOM)
        for line in panel.lines:  # an empty channel is a gap, and not a plunge off the axis
            heights = np.asarray(line.get_ydata(), dtype=float)
            line.set_ydata(np.where(heights > 0, heights, np.nan))


def _set_symmetric_log_scale(panel: Any, least_peak: float) -> None:
    panel.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(least_peak)))
    panel.yaxis.get_major_locator().set_params(numticks=9)
    panel.autoscale(axis="y")


def scale_to_history(panel: Any, times: Floats, values: Floats) -> None:
    """Chooses both axes for one quantity against time. Each is logarithmic if a linear one would crowd most points."""
    if times.min() > 0 and np.median(times) < _CROWDED * times.max():
        set_log_scale(panel.xaxis)
    values = values[np.isfinite(values)]
    if len(values) and values.min() > _ROUNDING * values.max() > 0 and np.median(values) < _FLAT * values.max():
        set_log_scale(panel.yaxis)
        panel.set_ylim(values.min() / _HEADROOM, values.max() * _HEADROOM)
    else:
        set_linear_ticks(panel)
