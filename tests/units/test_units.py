import numpy as np
import pint
import pytest

from gpucoag import GpucoagWarning, InputError, Problem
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
        ("10min", 600, "s"),
        ("25degC", 298.15, "K"),
        ("1013.25 hPa", 101_325, "Pa"),
        ("1.8g/cm^3", 1800, "kg m-3"),
    ],
)
def test_quantities_as_people_write_them(text, value, unit):
    found = read_quantity("It", text)
    assert (found.value, found.dimension.unit) == (value, unit)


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
