import numpy as np
import pint
import pytest

from gpucoag import GpucoagWarning, InputError, Problem
from gpucoag.model.forms import kernel_at
from gpucoag.posing.problem import model_of
from gpucoag.units.quantity import read_quantity


def aerosol(**changes):
    return Problem("fuchs", **{"times": [1], "initial": "lognormal:100nm,1.6", "concentration": "1e6/cm^3", **changes})


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("100nm", 1e-7, "m"),
        ("3.0275553312315274e-08 m", 3.0275553312315274e-08, "m"),
        ("0.1 µm", 1e-7, "m"),
        ("1e6/cm^3", 1e12, "m-3"),
        ("1e6 #/cm³", 1e12, "m-3"),
        ("1e6 cm-3", 1e12, "m-3"),
        ("10^6/cm^3", 1e12, "m-3"),
        ("2.5 × 10⁶ cm⁻³", 2.5e12, "m-3"),
        ("3*10**-2 s", 0.03, "s"),
        ("5 P/cm3", 5e6, "m-3"),
        ("1.8e-4P", 1.8e-5, "kg m-1 s-1"),
        ("1cP", 1e-3, "kg m-1 s-1"),
        ("10min", 600, "s"),
        ("25degC", 298.15, "K"),
        ("1013.25 hPa", 101_325, "Pa"),
        ("1.8g/cm^3", 1800, "kg m-3"),
    ],
)
def test_quantities_as_people_write_them(text, value, unit):
    quantity = read_quantity("It", text)
    assert (quantity.value, quantity.dimension.unit) == (value, unit)


def test_pint_quantities_from_any_registry():
    units = pint.UnitRegistry()
    problem = aerosol(times=[1, 2] * units.hour, params={"temperature": units.Quantity(25, "degC")})
    assert (problem.times, problem.params["temperature"]) == ((3600, 7200), 298.15)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"times": ["10nm"]}, "time.*length"),
        ({"params": {"temperature": "1bar"}}, "temperature.*pressure"),
        ({"concentration": "5/s"}, "concentration.*rate"),
        ({"initial": "lognormal:median=3kg,gsd=1.5"}, "median.*mass"),
        ({"times": ["10 parsnips"]}, "parsnips"),
        ({"observe": "diameter(x) > 3s"}, "compares a time.*a length"),
    ],
)
def test_a_wrong_dimension_is_refused_by_name(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        aerosol(**changes)


@pytest.mark.parametrize(
    ("changes", "likely"),
    [({"initial": "lognormal:100,1.5"}, "100 ?nm"), ({"params": {"temperature": 25}}, "25 ?degC")],
)
def test_an_implausible_bare_number_gets_its_likely_meaning(changes, likely):
    with pytest.warns(GpucoagWarning, match=likely):
        aerosol(**changes)


@pytest.mark.parametrize(
    ("initial", "mean"),
    [
        ("lognormal:100nm,1.6", 1e-21 * np.exp(4.5 * np.log(1.6) ** 2)),
        ("exponential:mean=100nm", 1e-21),
        ("gamma:mean=100nm,shape=3", 1e-21),
        (["monodisperse:size=100nm,weight=3", "monodisperse:size=200nm,weight=1"], 2.75e-21),
        ({"100nm": 3, "0.2um": 1}, 2.75e-21),
    ],
)
def test_starts_by_diameter_have_their_mean_volume(initial, mean):
    counts = aerosol(initial=initial).initial
    assert np.average(list(counts), weights=list(counts.values())) == pytest.approx(np.pi / 6 * mean, rel=1e-5, abs=0)


@pytest.mark.parametrize("given", ["3dB", "1 Np", "2 decade", "3 dB/s", pint.UnitRegistry().Quantity(3, "dB")])
def test_a_logarithmic_unit_is_refused(given):
    with pytest.raises(InputError, match="logarithmic"):
        Problem("a", [1], params={"a": given})


def factor(text, **params):
    model = model_of(
        aerosol().replace(kernel=f"1e-15*({text})", shape="sphere", params={"temperature": "40degC", **params})
    )
    return 1e15 * float(kernel_at(model)(1e-21, 1e-21))


@pytest.mark.parametrize(
    ("text", "params", "value"),
    [
        ("2**((temperature - 20degC)/10K)", {}, 4),
        ("2**((temperature - base)/rise)", {"base": "20degC", "rise": "10K"}, 4),
        ("(temperature - -10degC)/1K", {}, 50),
        ("temperature/20degC", {}, 313.15 / 293.15),
        ("(temperature + 20degC)/2/1K", {}, 303.15),
        ("temperature > 35degC", {}, 1),
    ],
)
def test_temperatures_in_formulas(text, params, value):
    assert factor(text, **params) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("2**((temperature - 20degC)/10degC)", {}),
        ("2**((temperature - 293K*1)/1K) + ((temperature - base)/rise)", {"base": "20degC", "rise": "18degF"}),
        ("abs(temperature - 20degC) < 5degC", {}),
        ("sqrt((temperature + warming)/300K)", {"warming": "2degC"}),
    ],
)
def test_a_difference_of_temperatures_in_celsius_is_refused(text, params):
    with pytest.raises(InputError, match="Write a difference in kelvins"):
        factor(text, **params)


def test_the_units_that_need_no_pint_are_pint_s():
    from gpucoag.units.names import COMMONEST, unit_of

    registry = pint.UnitRegistry()
    for name, unit in COMMONEST.items():
        right = unit_of(registry.Quantity(1.0, name))
        assert (unit.dimension, unit[1:]) == (right.dimension, pytest.approx(right[1:], rel=1e-14))
