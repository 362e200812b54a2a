import numpy as np
import pytest

from gpucoag import Loss, Problem
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.forms import kernel_at
from gpucoag.posing.problem import model_of

AIR = {"temperature": 298, "pressure": 101_325}


def volume(diameter):
    return np.pi / 6 * np.asarray(diameter, dtype=float) ** 3


def kernel(name, first, second, **params):
    return kernel_at(model_of(Problem(name, [1], params=params)))(volume(first), volume(second))


def value(formula, diameter=1e-7, shape="sphere", **params):
    model = model_of(Problem("fuchs", [1], params=params, shape=shape))
    return evaluate(model.scope.parse(formula), {**model.params, "x": volume(diameter)})


def test_air():
    assert value("viscosity", **AIR) == pytest.approx(1.836437e-5, rel=1e-6)
    assert value("mean_free_path", **AIR) == pytest.approx(6.643736e-8, rel=1e-6, abs=0)


def test_fuchs():
    rates = kernel("fuchs", [2e-9, 2e-9, 1e-8, 1e-7, 1e-6, 1e-6], [2e-9, 1e-6, 1e-7, 1e-7, 1e-6, 2e-5], **AIR)
    expected = [8.88542e-16, 7.57667e-12, 2.42301e-14, 1.45798e-15, 6.80940e-16, 3.82065e-15]
    np.testing.assert_allclose(rates, expected, rtol=1e-5)


def test_transition():
    thermal = 1.380649e-23 * 298
    d, e = 1e-8, 1e-7
    free = 2.2 * np.sqrt(np.pi * thermal / 2 * (1 / volume(d) + 1 / volume(e)) / 1000) * (d + e) ** 2
    slip = 2 * thermal / (3 * 1.836437e-5) * (d + e) * (1 / d + 1 / e + 2.514 * 6.643736e-8 * (d**-2 + e**-2))
    np.testing.assert_allclose(kernel("transition", d, e, **AIR), free * slip / (free + slip), rtol=1e-6)


def test_kernels_of_clouds():
    np.testing.assert_allclose(kernel("turbulent", 2e-5, 2e-5), 2.67374e-13, rtol=1e-5)
    np.testing.assert_allclose(kernel("golovin", 2e-5, 2e-5), 3000 * volume(2e-5))
    small, below, above = volume([2e-5, 0.99e-4, 1.01e-4])
    rates = kernel("long", 2e-5, [0.99e-4, 1.01e-4])
    np.testing.assert_allclose(rates, [9.44e15 * (small**2 + below**2), 5.78e3 * (small + above)])


@pytest.mark.parametrize(
    ("df", "radius", "collision", "mobility"),
    [
        (2.2, 1e-8, [23.53, 211.2, 944.9], [19.81, 139.4, 564.9]),
        (2.3, 4.5e-8, [14.78, 120.6, 505.6], [15.5, 96.88, 344.2]),
    ],
)
def test_a_fractals_diameters(df, radius, collision, mobility):
    params = {"shape": "fractal", "df": df, "prime_radius": radius, "temperature": 293.4, "pressure": 1e5}
    spheres = [2e-8, 1e-7, 3e-7]
    np.testing.assert_allclose(1e9 * value("collision_diameter(x)", spheres, **params), collision, rtol=5e-4)
    # These values have other slip constants.
    np.testing.assert_allclose(1e9 * value("mobility_diameter(x)", spheres, **params), mobility, rtol=0.015)


def test_the_loss_in_a_chamber():
    chamber = {"chamber_volume": 0.2, "wall_area": 2, "floor_area": 0.25, "dilution": 2e-5, "k_d": 0.06, "a": 0.26}
    model = model_of(Problem("fuchs", [1], params=AIR | chamber, processes=[Loss("chamber")]))
    thermal = 1.380649e-23 * 298
    knudsen = 2 * 6.643736e-8 / 3e-7
    diffusivity = thermal * (1 + knudsen * (1.257 + 0.4 * np.exp(-1.1 / knudsen))) / (3 * np.pi * 1.836437e-5 * 3e-7)
    walls = diffusivity * 2 / (0.06 * diffusivity**0.26 * 0.2)
    floor = 1000 * volume(3e-7) * 9.80665 * diffusivity * 0.25 / (thermal * 0.2)
    rates = evaluate(model.processes[0].law.of_size, {**model.params, "x": volume(3e-7)})
    np.testing.assert_allclose(rates, walls + floor + 2e-5, rtol=1e-6)
