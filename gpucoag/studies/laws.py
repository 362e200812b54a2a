"""Checks a backend's means against exact laws. Each check returns its deviations in standard errors."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.method import Method
from gpucoag.posing.problem import Problem
from gpucoag.reference.chain import LabelledChain
from gpucoag.reference.closed_forms import additive_finite
from gpucoag.running.run import run
from gpucoag.running.settings import Compute

LARGEST_DEVIATION = 4.5  # in standard errors, which a sound backend exceeds with a chance near 1e-4
# Only the smallest sizes are frequent enough for their means to be nearly normal.
_DENSITY_SIZES = 5
_COUPLING_SIZES = 3


def density_deviations(compute: Compute, replicas: int) -> Floats:
    """Compare the densities under the additive kernel with their exact law at finite N."""
    time = 1
    particles = 20
    problem = Problem("additive", [time], particles)
    result = run(problem, "plain", replicas=replicas, seed=1, compute=compute, finite=True)
    differences = result.density.mean - additive_finite(result.sizes, time, particles).density
    return np.asarray(differences[0, :_DENSITY_SIZES] / result.density.standard_error[0, :_DENSITY_SIZES])


def coupling_deviations(method_name: str, compute: Compute, replicas: int) -> Floats:
    """Compare a coupled method with its exact Markov chain.

    The number of ⊕ particles shows a wrong coupling, which the derivative's mean cannot.
    """
    problem = Problem("soot", [0.3], 6)
    result = run(problem, Method(method_name, epsilon=0.6), replicas=replicas, seed=1, compute=compute, finite=True)
    chain = LabelledChain(problem, result.method, result.majorant())
    sensitivity = result.sensitivities["lam"]
    measured = np.append(sensitivity.derivative.mean[0, :_COUPLING_SIZES], sensitivity.labels["plus"])
    exact = np.append(chain.derivative[0, :_COUPLING_SIZES], chain.labels["plus"])
    variances = np.append(chain.variance[0, :_COUPLING_SIZES], chain.label_variances["plus"])
    return np.asarray((measured - exact) / np.sqrt(variances / replicas))
