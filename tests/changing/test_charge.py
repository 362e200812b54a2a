"""Charged particles merge faster or more slowly by Coulomb's factor."""

import numpy as np
import pytest

from gpucoag import Problem
from tests.support import changing_answers as answers
from tests.support.changing_answers import NM, central_difference
from tests.support.changing_checks import assert_near, finite_size_bias, observed, simulate

pytestmark = pytest.mark.slow

ROOM = 293.15


def ions(positive, negative, diameter, diffusivity, times):
    """Particles of one charge each, which all diffuse alike and as in a continuum."""
    return Problem(
        "4*pi*D*(diameter(x) + diameter(y))*coulomb(x, y)",
        times,
        4000,
        shape="sphere",
        initial=[
            f"monodisperse:size={diameter},number={positive},charge=1",
            f"monodisperse:size={diameter},number={negative},charge=-1",
        ],
        params={"D": f"{diffusivity}m^2/s", "temperature": ROOM},
        wrt=["temperature"],
        properties={"charge": {"start": 0}},
        observe=["squares = charge(x)**2", "charged = charge(x) != 0"],
    )


def test_clusters_of_both_signs_agree_with_the_equation_by_size_and_charge():
    result = simulate(ions(6e11, 4e11, 40 * NM, 1e-9, [600]), "double", 200)
    values, slopes = central_difference(
        lambda kelvins: answers.charged_clusters(6e11, 4e11, 40 * NM, 1e-9, kelvins, 600), ROOM
    )
    for name, value, slope in zip(("moment0", "squares"), values, slopes, strict=True):
        assert_near(observed(result)[name].value, value, bias=finite_size_bias(result))
        assert_near(observed(result)[name].derivative, slope, bias=finite_size_bias(result))


def test_each_replica_keeps_its_charge():
    result = simulate(ions(6e11, 4e11, 40 * NM, 1e-9, [0, 600, 6000]), "double", 5, keep_replicas=True)
    charges = observed(result)["charge"].plus.samples
    np.testing.assert_allclose(charges / charges[:, :1], 1, rtol=1e-12)
    assert_near(observed(result)["charge"].plus, 2e11, bias=1e-12)


def test_small_ions_recombine_at_the_rate_of_langevin():
    """At 1 nm the attraction is 57 kT, so the rate does not depend on the size, and like charges never meet."""
    times = np.array([0.2, 1])
    result = simulate(ions(1e12, 1e12, 1 * NM, 3e-6, times), "double", 100)
    left, slope = central_difference(
        lambda kelvins: 2e12 / (1 + 1e12 * answers.langevin_recombination(3e-6, kelvins) * times), ROOM
    )
    assert_near(observed(result)["charged"].value, left, bias=finite_size_bias(result))
    assert_near(observed(result)["charged"].derivative, slope, bias=finite_size_bias(result))
