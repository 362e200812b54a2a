"""The magnitudes that errors are a share of.

A number that passes through 0, or that is 0 by a law of conservation, has no useful relative error. It is judged
beside its neighbours in time, or beside the other moments.
"""

from collections.abc import Mapping

import numpy as np

from gpucoag.accuracy.labelled import Labelled
from gpucoag.arrays import Flags, Floats
from gpucoag.model.observables import MOMENTS
from gpucoag.sizes.modes import Params

# The floors of a scale. They are empirical; docs/errors.md states the first two.
_VALUE_FLOOR = 0.01  # as a share of the value's largest magnitude at any time
_DERIVATIVE_FLOOR = 0.1  # likewise; it is higher because derivatives often change sign
_TYPICAL_FLOOR = 0.01  # as a share of the derivative that would follow from the response of the moments
_LEAST_RESPONSE = 1e-6  # in ∂ln/∂ln, for a parameter that moves nothing
_ROUNDING = 1e-3  # as a share of the typical floor; a derivative that stays below it is 0 but for rounding
_CHANCE_SIZE = 2  # half-widths, which a derivative of 0 hardly ever exceeds, even at one of many times


def scales_of(
    numbers: Labelled, params: Params, noise: Labelled | None = None, starts: Mapping[str, float] | None = None
) -> Labelled:
    """Returns the scale of each number, with the distribution summed over its cells.

    Args:
        noise: The half-widths of the numbers' 95% intervals, if they have any.
        starts: The values of some observables at time 0. They count even if that is no output time.
    """
    scales = numbers.summed().nan_as_zero()
    scales.value[:] = np.maximum(scales.value, _VALUE_FLOOR * scales.value.max(axis=0))
    for name, start in (starts or {}).items():
        by_time = scales.observable(name)[0]
        by_time[:] = np.maximum(by_time, _VALUE_FLOOR * abs(start))

    typical = _typical_derivatives(scales, params)
    peaks = scales.derivatives.max(axis=1, keepdims=True)
    floors = np.maximum(_TYPICAL_FLOOR * typical, _DERIVATIVE_FLOOR * peaks)
    is_always_zero = peaks < _ROUNDING * _TYPICAL_FLOOR * typical.max(axis=1, keepdims=True)
    scales.derivatives[:] = np.where(is_always_zero, typical, np.maximum(scales.derivatives, floors))
    if noise is not None:
        is_hidden = _is_hidden_by_noise(numbers, noise)
        scales.derivatives[:] = np.where(is_hidden, np.maximum(scales.derivatives, typical), scales.derivatives)
    return scales


def _is_hidden_by_noise(numbers: Labelled, noise: Labelled) -> Flags:
    """Says which derivatives cannot be told from 0 at any time. The axes are parameter, one for time, and column."""
    is_seen = numbers.summed().derivatives > _CHANCE_SIZE * noise.summed().derivatives
    is_noisy = noise.summed().derivatives > 0
    is_hidden: Flags = np.logical_and(~is_seen.any(axis=1, keepdims=True), is_noisy.any(axis=1, keepdims=True))
    is_hidden[..., -1] = False  # the distribution as a whole is among what sets the typical response
    return is_hidden


def _typical_derivatives(magnitudes: Labelled, params: Params) -> Floats:
    """Returns the derivatives that all values would have if they responded as strongly as a moment or the distribution.

    The axes are parameter, time and column.
    """
    with np.errstate(all="ignore"):
        relative = magnitudes.with_array(np.nan_to_num(magnitudes.array / magnitudes.value, posinf=0))
    of_moments = relative.select(list(MOMENTS)).derivatives.max(axis=-1, keepdims=True)
    of_distribution = Labelled(relative.distribution, relative.parameters, observables=()).derivatives
    strongest = np.maximum(of_moments, of_distribution)

    param_sizes = np.array([abs(params[name]) or np.inf for name in magnitudes.parameters])
    least = _LEAST_RESPONSE / param_sizes[:, None, None]
    return np.asarray(magnitudes.value * np.maximum(strongest, least))
