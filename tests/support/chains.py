"""A run set beside the exact law of its labelled chain."""

import numpy as np

from tests.support.checks import limit_for


def chain_errors(result, chain):
    """How far means, variances and label counts are from the chain's, in exact standard errors."""
    sensitivity, replicas = result.sensitivities[result.problem.wrt[0]], result.replicas
    columns = np.searchsorted(chain.sizes, result.sizes).clip(max=len(chain.sizes) - 1)
    centred = chain.estimates[None] - chain.derivative[:, None]
    fourth = np.einsum("ts,tsx->tx", chain.probabilities, centred**4)
    common = (chain.probabilities @ (chain.estimates != 0))[:, columns] * replicas > 300
    common &= np.isin(result.sizes, chain.sizes)
    with np.errstate(all="ignore"):
        means = (sensitivity.derivative.mean - chain.derivative[:, columns]) / np.sqrt(chain.variance / replicas)[
            :, columns
        ]
        spread = np.sqrt((fourth - chain.variance**2) / replicas)
        variances = (sensitivity.derivative.variance - chain.variance[:, columns]) / spread[:, columns]
    labels = [
        (sensitivity.labels[key] - chain.labels[key]) / np.sqrt(chain.label_variances[key] / replicas)
        for key in ("plus", "minus")
    ]
    return {"means": np.abs(means[common]), "variances": np.abs(variances[common]), "labels": np.abs(labels).ravel()}


def fails(errors):
    return {kind for kind, deviations in errors.items() if deviations.max() > limit_for(deviations.size)}
