"""Evaporation with a Kelvin term, whose last jumps are the fastest and skip many classes."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from gpucoag import Growth, Problem
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System


def test_the_survivors_are_those_that_outlast_the_time():
    speed, kelvin, end = 2e-11, 5e-9, 400
    shrinking = Growth(f"{speed}*exp({kelvin}/diameter(x))*pi/2*diameter(x)**2/2e-29", step=-2e-29)
    start = "lognormal:median=15nm,gsd=1.4,number=1e4/cm^3"
    model = model_of(Problem("0", [end], shape="sphere", initial=start, grid=8, processes=[shrinking]))
    mean_field = MeanField.of(System(model, Side(model.params)), most_work=1e9)

    def lifetime(diameter):
        return integrate.quad(lambda share: np.exp(-kelvin / (share * diameter)), 0, 1)[0] * diameter / speed

    last_to_vanish = optimize.brentq(lambda diameter: lifetime(diameter) - end, 1e-9, 1e-7, xtol=1e-15)
    survivors = 1e10 * stats.lognorm.sf(last_to_vanish, np.log(1.4), scale=15e-9)
    assert mean_field.observables["moment0"][0, 0] == pytest.approx(survivors, rel=2e-3)
