"""Problems with particles that change between collisions, which tests and benchmarks share."""

from gpucoag import Condensation, Problem, Sintering

ABOVE_100NM = "above"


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
        "observe": ["diameters = collision_diameter(x)", "primary_count = primaries(x)"],
        "derive": {
            "sauter": "6*moment1/area",
            "mean_collision": "diameters/moment0",
            "mean_primaries": "primary_count/moment0",
        },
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
