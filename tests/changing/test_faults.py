"""A state that becomes negative or undefined stops the run, with its name and the time."""

import re

import pytest

from gpucoag import Condensation, GpucoagError, Problem, Sintering
from tests.support.changing_checks import simulate

AGGREGATES = {"shape": "aggregate", "initial": "monodisperse:size=10nm,number=1e10/m^3"}
# What a problem has, the name that must be given, and the time at which it goes wrong.
FAULTS = {
    "an undefined property": ({"properties": {"wear": {"start": 0, "rate": "sqrt(1.5 - t)"}}}, "wear", 1.5),
    "a property that blows up": ({"properties": {"wear": {"start": 1, "rate": "wear(x)**2/1.5"}}}, "wear", 1.5),
    "a negative area": (AGGREGATES | {"properties": {"area": {"rate": "-pi*(10nm)**2/1.5s"}}}, "area", 1.5),
    "a negative time of sintering": (AGGREGATES | {"processes": [Sintering("1.5s - t")]}, "area", 1.5),
    "a negative vapour": (
        {"variables": {"gas": {"start": 3, "rate": -2}}, "processes": [Condensation("1e-9*gas", vapour="gas")]},
        "gas",
        1.5,
    ),
    "an undefined condensation": ({"processes": [Condensation("sqrt(1.5 - t)", name="uptake")]}, "uptake", 1.5),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_every_particle_is_named_with_its_time(fault):
    arguments, name, time = FAULTS[fault]
    with pytest.raises(GpucoagError, match=name) as caught:
        simulate(Problem("0", [4], 100, **arguments), replicas=2)
    assert float(re.search(r"t = ([\d.e+-]*\d)", str(caught.value))[1]) == pytest.approx(time, rel=0.1)


@pytest.mark.slow
def test_a_fault_of_one_particle_in_a_million_stops_the_run_too():
    problem = Problem("1", [10], 10_000, properties={"wear": {"start": 0, "rate": "sqrt(75 - x)"}})
    with pytest.raises(GpucoagError, match=r"(?s)wear.*t = "):
        simulate(problem, replicas=5000)
