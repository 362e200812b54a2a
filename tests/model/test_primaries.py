"""The fractal's formulas do not hold well below one primary, and every command says so where they are used there."""

import math
import re
import warnings

import pytest

import gpucoag
from gpucoag import Breakup, GpucoagWarning, Growth, Loss, Problem, Source

BELOW = "well below one primary"
AGGREGATES = "lognormal:median=100nm,gsd=1.2"
PRIMARY_VOLUME = math.pi / 6 * 20e-9**3


def fractal(initial, *processes, kernel="0", times=(1,), **options):
    options |= {"initial": initial, "processes": processes, "concentration": "1e6/cm^3"}
    return Problem(kernel, times, 10, shape="fractal", grid=2, wrt=options.pop("wrt", []), **options)


def messages(answer, problem):
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer(problem)
    return [str(warning.message) for warning in caught if BELOW in str(warning.message)]


def run(problem):
    return gpucoag.run(problem, "plain", replicas=2, seed=1, compute="numpy")


CASES = {
    "start": (lambda: fractal("monodisperse:size=2nm", kernel="fuchs"), "100% of the particles of the start"),
    "source": (lambda: fractal(AGGREGATES, Source("1e4/cm^3/s", size="3nm")), "100% of the particles of the source"),
    "shrinking": (lambda: fractal(AGGREGATES, Growth("6/s", step="-x/2"), times=[0.01, 1.5]), "By t = 1.5 s"),
    "evaporated": (lambda: fractal(AGGREGATES, Growth("100/s", step=-2e-22), times=[10]), "By t = 10 s, 100%"),
    "breakup": (lambda: fractal("monodisperse:size=30nm", Breakup("1/s"), times=[0.01, 2]), "By t = 2 s"),
}


@pytest.mark.parametrize("answer", [gpucoag.solve, run])
@pytest.mark.parametrize("case", CASES)
def test_small_particles_get_one_warning(case, answer):
    pose, subject = CASES[case]
    (message,) = messages(answer, pose())
    assert message.startswith(subject)


def test_the_share_is_that_of_the_small_mode():
    start = ["monodisperse:size=2nm,weight=3", AGGREGATES + ",weight=7"]
    (message,) = messages(gpucoag.solve, fractal(start))
    assert re.match(r"30% of the particles of the start .* 20 nm", message)


@pytest.mark.parametrize(
    "pose",
    [
        lambda: fractal("monodisperse:size=20nm", kernel="fuchs"),
        lambda: fractal("lognormal:median=50nm,gsd=1.7", kernel="fuchs"),
        lambda: fractal("monodisperse:size=2nm", kernel="fuchs", params={"prime_radius": "1nm"}),
        lambda: fractal(AGGREGATES, Breakup(f"5*(x > {2 * PRIMARY_VOLUME})", fragments="halves")),
        lambda: fractal(
            "monodisperse:size=2nm",
            kernel="fuchs",
            define={
                "mobility_diameter(v)": "collision_diameter(v)",
                "collision_diameter(v)": "max(diameter(v), 2*prime_radius*primaries(v)**(1/df))",
            },
        ),
    ],
)
def test_aggregates_and_the_remedies_get_none(pose):
    assert messages(gpucoag.solve, pose()) == []


@pytest.mark.parametrize(
    ("initial", "process", "sign", "subject"),
    [("monodisperse:size=2nm", Loss("k"), -1, "of the start"), ("monodisperse:size=30nm", Breakup("k"), 1, "By t =")],
)
def test_a_fit_warns_at_its_best_values(initial, process, sign, subject, tmp_path):
    data = tmp_path / "data.csv"
    rows = [f"{time},{1e12 * math.exp(sign * 0.5 * time)}" for time in (0.5, 1, 2)]
    data.write_text("\n".join(["time (s),moment0 (1/m3)", *rows]))
    problem = fractal(initial, process, params={"k": "0.4/s"}, wrt=["k"])
    with pytest.warns(GpucoagWarning, match=f"{subject}.*{BELOW}"):
        fit = gpucoag.fit(problem, data)
    assert fit.params["k"] == pytest.approx(0.5, rel=1e-2)
