"""Problems with particles that change between collisions, which tests and benchmarks share."""

import numpy as np

from gpucoag import Condensation, Problem, Sintering, Source
from tests.support import changing_answers as answers

ABOVE_100NM = "above"
# The standard law takes the vapour for an ideal gas, so its C* has a factor 298 K/T that TOMAS-JAX leaves out.
AS_IN_TOMAS = 288 / 298


def reactor(**changes):
    """Spheres of 2 nm merge and sinter in air of 1500 K, until their number has fallen 400,000-fold."""
    arguments = {
        "shape": "aggregate",
        "initial": "monodisperse:size=2nm",
        "concentration": "1e20/m^3",
        "particles": 2000,
        "weighting": 0,
        "params": {"temperature": "1500K", "density": "4000kg/m^3", "df": 1.8, "tau0": "0.01s"},
        "wrt": ["tau0"],
        "processes": [Sintering("tau0*(primary_diameter(x)/10nm)**4")],
    }
    return Problem("fuchs", ["1s"], **arguments).replace(**changes)


def two_seeds(**changes):
    """An organic vapour condenses on small bare cores and on larger organic particles. `merging` may be 0 or 1."""
    arguments = {
        "shape": "sphere",
        "components": {"core": "1000kg/m^3", "oc": "1000kg/m^3"},
        "initial": [
            "lognormal:median=30nm,gsd=1.3,number=1e5/cm^3,core=1",
            "lognormal:median=80nm,gsd=1.3,number=1e5/cm^3,core=0.2,oc=0.8",
        ],
        "particles": 2000,
        "params": {"saturation": "10ug/m^3", "made": "5e-12kg/m^3/s", "merging": 1},
        "wrt": ["saturation"],
        "define": {
            "knudsen(v)": "200nm/diameter(v)",
            "uptake(v)": "2*pi*diameter(v)*5e-6*(1 + knudsen(v))/(1 + 1.71*knudsen(v) + 1.333*knudsen(v)**2)",
        },
        "variables": {"gas": {"start": "0ug/m^3", "rate": "made"}},
        "processes": [
            Condensation(
                "uptake(x)*(gas - saturation*oc(x)/mass(x)*exp(5nm/diameter(x)))", component="oc", vapour="gas"
            )
        ],
        "observe": [f"{ABOVE_100NM} = 1/(1 + (100nm/diameter(x))**16)", "mean_diameter"],
    }
    return Problem("merging*fuchs(x, y)", ["1h"], **arguments).replace(**changes)


def sinter1(coalescing):
    """The test of that name in MOpS: silicon from 4% of silane, at 1373 K and 25 mbar.

    Two molecules of silane that meet become a particle, and one that meets a particle adds its atom. The variable is
    the silicon that is still in the gas. MOpS also lets silane decay to SiH₂, which collides in the same way. That is
    left out, since it takes over a millisecond, and the gas is used up within some microseconds.
    """
    return Problem(
        "transition",
        ["80ms"],
        1000,
        shape="aggregate",
        initial="empty",
        concentration="1e21/m^3",
        weighting=0,
        params={
            "temperature": "1373K",
            "pressure": "25mbar",
            "density": "2329kg/m^3",
            "A": 0 if coalescing else 2.02e-13,
        },
        wrt=[],
        define={
            "viscosity": "1.458e-6*temperature**1.5/(temperature + 110.4)",
            "mean_free_path": "2.37075818e-5*temperature/pressure",
            "collision_diameter(v)": "(diameter(v) + sqrt(area(v)/pi))/2",
            "atom": "28.086e-3/6.02214076e23",
            "sweep(d)": "2.2*sqrt(pi*boltzmann*temperature/(2*5.3334e-26))*(d + 0.3nm)**2",
            "inception": "sqrt(2)*sweep(0.3nm)*(silane/atom)**2/2",
        },
        variables={"silane": {"start": "0.04*pressure/(boltzmann*temperature)*atom", "rate": "-2*atom*inception"}},
        processes=[
            Source("inception", "diameter(2*atom/density)"),
            Condensation("sweep(collision_diameter(x))*silane", vapour="silane"),
            Sintering("sintering_time(x, A, 1, 0, 81212K, 6.28nm)"),
        ],
        observe=["primary_sum = primary_diameter(x)"],
        derive={"mean_primary": "primary_sum/moment0"},  # MOpS takes this mean, and not 6 × volume/area
    )


def six_volatilities(times, **params):
    """Scenario A of the benchmark of TOMAS-JAX. The seed is sulfate, and a tenth of the least volatile organic.

    The diffusivity and the sulfate's density are typical values, and not the benchmark's. They matter little at 24 h.
    """
    organics = [f"oc{place}" for place in range(6)]
    condensations = [
        Condensation(
            component=organic,
            vapour=f"gas{place}",
            saturation=f"scale*{answers.SATURATIONS_AT_298K[place]:g}",
            enthalpy=f"{answers.ENTHALPIES[place]:g}J/mol",
            diffusivity="5e-6m^2/s",
            molar_mass="200g/mol",
            surface_tension="tension",
            absorbing=organics,
            name=f"uptake{place}",
        )
        for place, organic in enumerate(organics)
    ]
    return Problem(
        "0",
        times,
        1000,
        shape="sphere",
        components={"sulfate": "1770kg/m^3"} | dict.fromkeys(organics, "1200kg/m^3"),
        initial="lognormal:median=50nm,gsd=1.6,number=1e4/cm^3,sulfate=0.9,oc0=0.1",
        params={"temperature": "288K", "tension": "0.025N/m", "scale": 1} | params,
        variables={f"gas{place}": {"start": f"{gas:g}kg/m^3"} for place, gas in enumerate(answers.FIRST_GASES)},
        processes=condensations,
        wrt=[],
    )


def condensed_shares(result):
    return 1 - np.array([result.observables[f"gas{place}"].mean[-1] for place in range(6)]) / answers.FIRST_GASES
