"""An octave's rates with its far partners, as a short sum of products. See tape/panels.py."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.cross_approximation import cross_approximation

_TOLERANCE = 1e-12  # of a rate, once its row and its column are scaled to a greatest entry of 1
_CHECK_ALLOWANCE = 100  # errors outside the sample may be so many times as large
_SAMPLED_PARTNERS = 64
_TINY = 1e-300  # keeps a division by an empty row or column finite


class FarProducts(NamedTuple):
    """The factors of one octave's products. Several tables share those of the larger particle."""

    first_slot: int  # of the octave
    of_larger: Floats  # by product and class of the octave
    of_smaller: Floats  # by table, product and far partner

    @classmethod
    def of(cls, rates: Floats, first_slot: int) -> "FarProducts":
        """Takes rates by table, class of the octave and far partner. A rough kernel gets a product for each class."""
        column_scales = np.maximum(np.abs(rates).max(axis=1, keepdims=True), _TINY)
        scaled = rates / column_scales
        # The rates vary most among the partners that are nearly too large to be far.
        partner_count = rates.shape[2]
        sample = partner_count - np.unique(np.geomspace(1, partner_count, _SAMPLED_PARTNERS).astype(np.int64))
        for columns in (sample, np.arange(partner_count)):
            interpolation = _interpolation(scaled, columns)
            if interpolation is not None:
                classes, weights = interpolation
                return cls(first_slot, weights, rates[:, classes])
        return cls(first_slot, np.eye(rates.shape[1]), rates.copy())


def _interpolation(rates: Floats, columns: Ints) -> tuple[list[int], Floats] | None:
    """Chooses a few classes from whose rates all others follow, by these partners alone.

    Returns:
        Those classes, and their weights by chosen class and class. None if that misses the rates of any partner.
    """
    class_count = rates.shape[1]
    sampled = np.hstack(list(rates[:, :, columns]))
    row_scales = np.maximum(np.abs(sampled).max(axis=1, keepdims=True), _TINY)
    crosses = cross_approximation(sampled / row_scales, _TOLERANCE, most_rank=class_count // 2)
    if crosses is None:
        return None
    classes = [cross.row for cross in crosses]
    bases = np.array([cross.left for cross in crosses]).reshape(-1, class_count) * row_scales.T
    weights = np.linalg.solve(bases[:, classes], bases)
    errors = np.abs(weights.T @ rates[:, classes] - rates)
    if (errors <= _CHECK_ALLOWANCE * _TOLERANCE * row_scales).all():
        return classes, weights
    return None
