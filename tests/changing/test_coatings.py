"""Growth of a component by single molecules is smooth, so it does not scatter the coatings."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Growth, Loss, Problem
from tests.support.changing_answers import HOUR, NM, Coated, central_difference
from tests.support.changing_checks import assert_near, finite_size_bias, observed, simulate

pytestmark = pytest.mark.slow

NUMBER = 1e9  # per m³
PASSES = 100
PASSES_BIAS = 4e-4  # a pass is of second order, and changes the diameter of the median by under 2%


def coated_soot(soot, time, wrt, **changes):
    return Problem(
        "0",
        [time],
        2000,
        shape="sphere",
        components={"bc": "1800kg/m^3", "so4": "rho"},
        initial=f"lognormal:median={soot.median},gsd={soot.gsd},number={NUMBER},bc=1",
        params={"speed": soot.speed, "rho": soot.coating_density, "washout": soot.washout, "molecule": "0.09nm^3"},
        wrt=[wrt],
        processes=[
            Growth("speed*pi/2*diameter(x)**2/molecule", "molecule", component="so4"),
            Loss("washout*so4(x)/mass(x)"),
        ],
        observe=["aged = 0.61*so4(x)/rho*log(1.003)**2*6/pi > 4*(2.1nm)**3/27", "bare = so4(x) == 0"],
        passes=PASSES,
        **changes,
    )


def test_soot_ages_into_cloud_nuclei():
    soot = Coated(60 * NM, 1.6, 2 * NM / HOUR, coating_density=1770)
    result = simulate(coated_soot(soot, HOUR, "speed").replace(passes=10), "double", 200)
    aged, slope = central_difference(
        lambda speed: NUMBER * soot._replace(speed=speed).activated_share(HOUR), soot.speed
    )
    assert_near(observed(result)["aged"].value, aged)
    assert_near(observed(result)["aged"].derivative, slope)
    assert observed(result)["bare"].value.mean == 0
    assert_near(observed(result)["chi"].value, soot.chi(HOUR), bias=finite_size_bias(result))


def test_rain_removes_soot_by_its_coating():
    soot = Coated(60 * NM, 1.5, 2 * NM / HOUR, washout=1e-4)
    result = simulate(coated_soot(soot, 12 * HOUR, "washout"), "double", 100)
    left, slope = central_difference(lambda rate: NUMBER * soot._replace(washout=rate).surviving_share(12 * HOUR), 1e-4)
    assert_near(observed(result)["moment0"].value, left, bias=PASSES_BIAS)
    assert_near(observed(result)["moment0"].derivative, slope, bias=PASSES_BIAS)


@pytest.mark.parametrize("weighting", [None, 0.5])
def test_the_mixing_state_of_coated_soot(weighting):
    soot = Coated(80 * NM, 1.6, 5 * NM / HOUR, coating_density=1200)
    result = simulate(coated_soot(soot, 2 * HOUR, "rho", weighting=weighting), "double", 30)
    chi, slope = central_difference(lambda density: soot._replace(coating_density=density).chi(2 * HOUR), 1200)
    bias = PASSES_BIAS + finite_size_bias(result)
    assert_near(observed(result)["chi"].value, chi, bias=bias)
    assert_near(observed(result)["chi"].derivative, slope, bias=bias)


def test_a_vapour_and_the_sulfate_that_it_becomes_add_up_to_the_start():
    molecule = 2e-28
    shared = {
        "params": {"c0": "2e9/cm^3"},
        "wrt": ["c0"],
        "observe": ["surface = pi*diameter(x)**2"],
        "variables": {"c": {"start": "c0", "rate": "-25*surface*c"}},
    }
    rate = "25*pi*diameter(x)**2*c"
    start = "lognormal:median=50nm,gsd=1.3,number=1e4/cm^3"
    coated = Problem(
        "fuchs",
        ["5min", "20min"],
        2000,
        components={"bc": "1800kg/m^3", "so4": "1800kg/m^3"},
        initial=f"{start},bc=1",
        processes=[Growth(rate, molecule, component="so4")],
        passes=PASSES,
        **shared,
    )
    result = simulate(coated, "double", 30)
    estimates = observed(result)
    # The variable follows its own equation and not the particles' gain, so the two agree as far as the passes do.
    total = estimates["c"].value.mean + estimates["so4"].value.mean / (1800 * molecule)
    np.testing.assert_allclose(total, 2e15, rtol=PASSES_BIAS)

    # With equal densities the composition does not matter, so the solver has the answer too.
    shared["params"]["density"] = "1800kg/m^3"
    plain = Problem("fuchs", coated.times, initial=start, processes=[Growth(rate, molecule)], grid=32, **shared)
    for name in ("c", "moment0", "surface"):
        value, slope = central_difference(
            lambda c0, name=name: gpucoag.solve(plain.replace(params={"c0": c0}, wrt=[])).observables[name], 2e15
        )
        bias = PASSES_BIAS + finite_size_bias(result)
        assert_near(estimates[name].value, value, bias=bias)
        if name != "moment0":  # the two sides hardly ever differ in a merge
            assert_near(estimates[name].derivative, slope, bias=bias)
