"""Warnings and errors give times and values in the units that the user typed."""

import re

import pandas as pd
import pytest

import gpucoag
from gpucoag import Breakup, GpucoagWarning, InputError, Loss, Method, Problem, Source
from gpucoag.posing.problem import model_of

SMOKE = {"initial": "lognormal:median=100nm,gsd=1.3", "concentration": "1e4/cm^3", "grid": 2, "particles": 100}
TIMES = ["30min", "1h"]
TAU = {"tau": "45min"}


def smoke(**changes):
    return Problem("fuchs", TIMES, **SMOKE | changes)


def run(problem, method="plain"):
    return gpucoag.run(problem, method, replicas=2, seed=1, compute="numpy")


def minutes_in(error):
    return float(re.search(r"t = (\S+) min\b", str(error.value))[1])


@pytest.mark.parametrize("answer", [gpucoag.solve, run])
@pytest.mark.parametrize(
    "changes",
    [
        {"time_factor": "1 - t/tau"},
        {"gas_density": "1 - t/tau"},
        {"processes": [Loss("1/h", time_factor="1 - t/tau")]},
        {"processes": [Breakup("1/h", time_factor="1 - t/tau")]},
    ],
)
def test_a_factor_that_turns_negative_is_timed_in_minutes(answer, changes):
    with pytest.raises(InputError) as error:
        answer(smoke(params=TAU, **changes))
    assert 45 <= minutes_in(error) <= 60


def test_a_problem_with_no_units_gets_none():
    with pytest.raises(InputError, match=r"is -1 at t = 2\. "):
        Problem("constant", [2], gas_density="1 - t")


def test_a_table_that_ends_early_is_in_minutes():
    tables = {"logged(t)": (["0min", "40min"], [1, 2])}
    with pytest.raises(InputError, match=r"At t = 60 min, .* at 60 min, but it covers only 0 to 40 min\."):
        smoke(tables=tables, time_factor="logged(t)")


def test_the_nearest_output_time_is_in_minutes():
    with pytest.raises(InputError, match=r"the nearest is 30 min\."):
        gpucoag.gradient(smoke(wrt=["temperature"]), "moment0", time="35min")


def test_data_before_time_zero_are_in_minutes():
    data = pd.DataFrame({"time (min)": [10, 20, 30], "moment0 (1/cm^3)": [9e3, 8e3, 7e3]})
    with pytest.raises(InputError, match="begin 5 min before time 0"):
        gpucoag.fit(smoke(wrt=["temperature"]), data, time_zero="15min")


def test_a_step_and_its_parameter_are_in_the_typed_unit():
    problem = smoke(params={"temperature": "20degC"}, wrt=["temperature"])
    with pytest.raises(InputError, match="epsilon = 1e-14 °C is too small beside temperature = 20 °C"):
        run(problem, Method(epsilon=1e-14))


def test_the_side_of_a_difference_is_in_the_typed_unit():
    problem = smoke(params={"k": "1/h"}, processes=[Loss("k")], wrt=["k"])
    with pytest.raises(InputError, match="at k - epsilon/2 = -1 /h"):
        run(problem, Method(epsilon="4/h"))


def test_a_kink_is_in_the_typed_unit():
    problem = smoke(params={"k": "2/h", "most": "2/h"}, processes=[Loss("min(k, most)")], wrt=["k"])
    with pytest.warns(GpucoagWarning, match="k = 2 /h sits on a kink"):
        gpucoag.solve(problem)


def test_a_primary_is_in_the_typed_unit_of_length():
    with pytest.warns(GpucoagWarning, match=r"whose diameter is 0\.4 µm"):
        gpucoag.solve(
            smoke(initial="lognormal:median=0.1um,gsd=1.3", shape="fractal", params={"prime_radius": "0.2um"})
        )


def test_a_spread_of_physical_sizes_has_its_unit():
    with pytest.warns(GpucoagWarning, match=r"standard deviation of its sizes is \S+ m³, and not \S+ m³"):
        gpucoag.solve(smoke(initial="lognormal:median=100nm,gsd=1.01"))


def test_an_unusable_kernel_has_its_unit_and_the_pair_its_diameters():
    with pytest.raises(InputError) as error:
        gpucoag.solve(
            Problem(
                "0 - 1e-9cm^3/1s",
                TIMES,
                initial="monodisperse:size=0.1um",
                shape="sphere",
                grid=2,
                concentration="1e4/cm^3",
            )
        )
    size = "5.236e-22 m³ (a sphere of 0.1 µm)"
    assert f"is -1e-15 m³ s⁻¹ for the pair of sizes ({size}, {size})" in str(error.value)


@pytest.mark.parametrize(
    ("process", "text"),
    [
        (Loss("k"), "is -0.5 s⁻¹ at size 5.23599e-22 m³ (a sphere of 100 nm)"),
        (Loss("k", time_factor="1 + t/1h"), "is -0.5 in SI units at size"),
        (Source("k*1e3/1m^3", size="100nm"), "is -500 m⁻³ s⁻¹. "),
    ],
)
def test_a_negative_rate_has_its_unit(process, text):
    with pytest.raises(InputError) as error:
        gpucoag.solve(smoke(initial="monodisperse:size=100nm", params={"k": "-0.5/s"}, processes=[process]))
    assert text in str(error.value)


def test_a_gas_that_new_values_spoil_is_timed_in_minutes():
    model = model_of(smoke(params={"tau": "2h"}, gas_density="1 - t/tau")).with_params({"tau": 2400})
    with pytest.raises(InputError, match=r"is -0\.5 at t = 60 min\."):
        _ = model.compressions


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"times": ["-5min", "1h"]}, "as -5 min is"),
        ({"initial": "lognormal:median=-100nm,gsd=1.3"}, "not -1e-07 m."),
        ({"initial": {"100nm": -2}}, "The count of size 1e-07 m is -2;"),
        ({"concentration": "-1/cm^3"}, "not -1e+06 m⁻³."),
        ({"tables": {"f(t)": (["0h", "1h", "1h", "1h"], [1, 2, 3, 4])}, "time_factor": "f(t)"}, "3600 s"),
        (
            {"curves": {"f(t)": {"over": ["0h", "1h"], "nodes": 3, "value": "-2/h"}}, "processes": [Loss("f(t)")]},
            "is -2 /h.",
        ),
    ],
)
def test_a_refused_value_has_a_unit(changes, text):
    with pytest.raises(InputError) as error:
        Problem("fuchs", **SMOKE | {"times": TIMES} | changes)
    assert text in str(error.value)


def test_a_warning_of_the_grid_is_timed_in_the_typed_unit():
    problem = Problem("fuchs", ["120min"], **SMOKE | {"concentration": "1e7/cm^3", "grid": 1})
    with pytest.warns(GpucoagWarning, match="at t = 120 min, .* may be off by"):
        gpucoag.measure_errors(gpucoag.solve(problem))
