"""Problems that have every kind of observable, with parameters in every place where one acts on them directly."""

import functools

from gpucoag import Condensation, Loss, Problem, Source


@functools.cache
def sizes_problem():
    """Sizes in monomers, with a variable and a gas that expands."""
    return Problem(
        "a*(cbrt(x) + cbrt(y))",
        [0, 0.5, 1],
        grid=4,
        initial="lognormal:median=m,gsd=1.5",
        params={"a": 0.2, "m": 30, "k": 0.4, "j": 0.7, "power": 0.6, "shift": 1.5, "expansion": 0.8},
        processes=[Loss("k*level/cbrt(x)"), Source("j", 12)],
        variables={"level": {"start": 1, "rate": "-0.3*level*moment0"}},
        gas_density="1/(1 + expansion*t)",
        observe=["surface = x**power", "median", "percentile(99.9)"],
        bins=[10, 40, 100],
        derive={"mean": "surface/moment0", "shifted": "log(mean + shift)*level + median", "added": "1/source_number"},
    )


@functools.cache
def physical_problem():
    """Fractal particles of two components, on which a vapour condenses in a gas that contracts."""
    return Problem(
        "2*boltzmann*temperature/(3*viscosity)*(diameter(x) + diameter(y))*(1/diameter(x) + 1/diameter(y))",
        ["5min", "20min"],
        shape="fractal",
        grid=4,
        channels=8,
        components={"core": "1.8g/cm^3", "coat": "heavy"},
        initial="lognormal:median=60nm,gsd=1.4,core=0.8,coat=0.2",
        concentration="1e6/cm^3",
        params={"df": 2.4, "heavy": "1.2g/cm^3", "wall": "1e-4/s", "uptake": "3e-15m^3/s", "squeeze": "4e-4/s"},
        wrt=["df", "heavy", "wall", "uptake", "squeeze", "temperature"],
        processes=[Loss("wall*50nm/diameter(x)"), Condensation("uptake*gas", component="coat", vapour="gas")],
        variables={"gas": {"start": "20ug/m^3"}},
        gas_density="1 + squeeze*t",
        observe=["median", "mass_median", "gsd", "d43", "coated = coat(x)*diameter(x)"],
        bins=["30nm", "100nm"],
        derive={"coating": "coat/(core + coat)"},
    )
