"""What an aggregate's primaries are like in each channel. Those results are ratios of two means over the replicas.

A replica's own ratio would be undefined wherever it has left a channel empty.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.model.columns import ColumnLayout
from gpucoag.model.mixing import Mixing

DIAMETER_PER_VOLUME_OVER_AREA = 6  # of a sphere


class ChannelRatio(NamedTuple):
    """A factor times one sum over another. The arrays have a column of a replica's values for each channel.

    Attributes:
        products: Where the host puts the product of the two sums, from which the ratio has its variance.
        cross_products: The same with the other side's denominator, from which a difference has its variance.
    """

    factor: float
    numerator: Ints
    denominator: Ints
    products: Ints
    cross_products: Ints


def channel_ratios(layout: ColumnLayout, mixing: Mixing) -> dict[str, ChannelRatio]:
    """Returns the primaries' diameter and their mean number, by name. Only aggregates have them."""
    if mixing.aggregate_sums is None:
        return {}
    columns = np.arange(layout.count)
    totals = dict(zip(mixing.totalled, layout.total_columns, strict=True))
    area, primaries = (totals[name] for name in mixing.aggregate_sums)
    of_diameter, of_number = layout.product_columns
    return {
        "primary_diameter": ChannelRatio(
            DIAMETER_PER_VOLUME_OVER_AREA, columns[layout.volume_spectrum], area, *of_diameter
        ),
        "primaries": ChannelRatio(1, primaries, columns[layout.number_spectrum], *of_number),
    }
