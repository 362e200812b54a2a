"""Whether a kernel can gel, so that messages blame gelation only where it is possible."""

import numpy as np

from gpucoag.formula.evaluation import evaluate
from gpucoag.model.model import Model

_SIZE_RATIOS = np.array([1, 1 / 2, 1 / 16])  # of the partners; a kernel of sedimentation is 0 between equal sizes
_LINEAR_GROWTH = 2.02  # of a kernel when the sizes double, with room for terms of lower order


def can_gel(model: Model, size: float) -> bool:
    """Returns whether the kernel grows faster than linearly near this size, with both partners or with one.

    A kernel that is at most a multiple of x + y conserves the mass at all times.
    """
    smallest = float(model.space.sizes(model.reach().keys[:1])[0])
    partners = np.append(size * _SIZE_RATIOS, smallest)
    doubled_partners = np.append(2 * size * _SIZE_RATIOS, smallest)
    kernel = model.kernel_law.of_size
    rates = evaluate(kernel, {**model.params, "x": size, "y": partners})
    doubled_rates = evaluate(kernel, {**model.params, "x": 2 * size, "y": doubled_partners})
    return bool((doubled_rates > _LINEAR_GROWTH * rates).any())
