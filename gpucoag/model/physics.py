"""Air, particles' shapes and physical kernels, as formulas in SI units. `v` is a particle's volume of material."""

import functools
import math
from dataclasses import dataclass

from gpucoag.formula.parse import Definition, read_definitions
from gpucoag.units import dimension, quantity
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Role


@dataclass(frozen=True)
class Parameter:
    """A parameter that built-in formulas use.

    Attributes:
        default: Its value in SI units, or None if the user must give one.
        role: The dimension and the plausible values that it must have, if they are known.
        meaning: What listings say of it.
        span: The range outside which it has no physical meaning.
    """

    default: float | None
    role: Role | None
    meaning: str
    span: tuple[float, float] = (-math.inf, math.inf)


FRACTAL_SPAN = (1, 3)
KNOWN = {
    "temperature": Parameter(293.15, quantity.TEMPERATURE, "of the gas"),
    "pressure": Parameter(101_325.0, quantity.PRESSURE, "of the gas"),
    "density": Parameter(1000.0, quantity.DENSITY, "of the particles' material"),
    "df": Parameter(1.8, quantity.NUMBER, "fractal dimension", FRACTAL_SPAN),
    "prime_radius": Parameter(1e-8, quantity.DIAMETER, "radius of an aggregate's primary particles"),
    "filling_factor": Parameter(1.43, quantity.NUMBER, "volume filling factor of an aggregate", (1, math.inf)),
    "sticking": Parameter(1.0, quantity.NUMBER, "sticking probability", (0, 1)),
    "enhancement": Parameter(2.2, quantity.NUMBER, "van der Waals enhancement"),
    "dissipation": Parameter(0.01, Role(dimension.AREA / dimension.TIME**3), "of turbulent energy"),
    "kinematic_viscosity": Parameter(1.5e-5, Role(dimension.DIFFUSIVITY), "of the gas"),
    "liquid_viscosity": Parameter(1.002e-3, Role(dimension.VISCOSITY), "of the liquid; by default water's at 20 °C"),
    "k_small": Parameter(9.44e15, Role(dimension.CONCENTRATION / dimension.TIME), "below a radius of 50 µm"),
    "k_large": Parameter(5.78e3, quantity.RATE, "from a radius of 50 µm"),
    "chamber_volume": Parameter(None, Role(dimension.VOLUME), "of the chamber"),
    "wall_area": Parameter(None, Role(dimension.AREA), "of all the chamber's surfaces"),
    "floor_area": Parameter(None, Role(dimension.AREA), "onto which particles settle"),
    "dilution": Parameter(0.0, quantity.RATE, "clean air's flow over the chamber's volume", (0, math.inf)),
    "k_d": Parameter(None, Role(dimension.LENGTH), "the boundary layer's thickness at a diffusivity of 1 m²/s"),
}

# Each step of these fixed-point iterations gains more than a digit, so twelve reach double precision.
_ITERATIONS = 12


def _iterated(step: str, argument: str, first_guess: str) -> str:
    """Writes a fixed-point iteration as nested calls of `step(argument, guess)`."""
    formula = first_guess
    for _ in range(_ITERATIONS):
        formula = f"{step}({argument}, {formula})"
    return formula


# Each entry maps the head of a definition to its formula, and to its dimension where users may call it.
_COMMON: dict[str, tuple[str, Dimension | None]] = {
    "boltzmann": ("1.380649e-23", dimension.PRESSURE * dimension.VOLUME / dimension.TEMPERATURE),
    "gravity": ("9.80665", dimension.LENGTH / dimension.TIME**2),
    "viscosity": (
        "1.716e-5*(temperature/273.15)**1.5*(273.15 + 110.4)/(temperature + 110.4)",
        dimension.VISCOSITY,
    ),
    "mean_free_path": ("2*viscosity/pressure*sqrt(pi*8.314462618*temperature/(8*0.0289644))", dimension.LENGTH),
    "slip(d)": ("1 + _slip_length(d)/d", dimension.PURE),
    "_slip_length(d)": ("2*mean_free_path*(1.257 + 0.4*exp(-0.55*d/mean_free_path))", None),
    "diameter(v)": ("cbrt(6*v/pi)", dimension.LENGTH),
    "mass(v)": ("density*v", dimension.MASS),
    "diffusivity(v)": (
        "boltzmann*temperature*slip(mobility_diameter(v))/(3*pi*viscosity*mobility_diameter(v))",
        dimension.DIFFUSIVITY,
    ),
    # A sphere of 1000 kg/m³ that settles as fast has d² slip(d) = q.
    "_aerodynamic_step(q, d)": ("2*q/(_slip_length(d) + sqrt(_slip_length(d)**2 + 4*q))", None),
    "_aerodynamic(q)": (_iterated("_aerodynamic_step", "q", "sqrt(q)"), None),
    "aerodynamic_diameter(v)": (
        "_aerodynamic(6*mass(v)/(1000*pi)*slip(mobility_diameter(v))/mobility_diameter(v))",
        dimension.LENGTH,
    ),
    "thermal_speed(v)": ("sqrt(8*boltzmann*temperature/(pi*mass(v)))", dimension.LENGTH / dimension.TIME),
    "_flight(v)": ("8*diffusivity(v)/(pi*thermal_speed(v))", None),
    "_fuchs_g(d, l)": ("((d + l)**3 - (d**2 + l**2)*sqrt(d**2 + l**2))/(3*d*l) - d", None),
    "_fuchs_shell(v)": ("_fuchs_g(mobility_diameter(v), _flight(v))", None),
    "_fuchs(d, D, g, c)": ("2*pi*D*d/(d/(d + 2*g) + 8*D/(sticking*d*c))", None),
    "fuchs(v, w)": (
        "_fuchs(collision_diameter(v) + collision_diameter(w), diffusivity(v) + diffusivity(w), "
        "sqrt(_fuchs_shell(v)**2 + _fuchs_shell(w)**2), sqrt(thermal_speed(v)**2 + thermal_speed(w)**2))",
        dimension.COAGULATION_RATE,
    ),
    "free_molecular(v, w)": (
        "enhancement*sqrt(pi*boltzmann*temperature/2*(1/mass(v) + 1/mass(w)))"
        "*(collision_diameter(v) + collision_diameter(w))**2",
        dimension.COAGULATION_RATE,
    ),
    "air_density": ("pressure*0.0289644/(8.314462618*temperature)", dimension.DENSITY),
    # A rigid sphere under Abraham's (1970) drag, which is Stokes's for a small one. z is 0.0902 √(Best's number).
    "_reynolds(z)": ("(4.53*z/(sqrt(1 + z) + 1))**2", None),
    "fall_speed(v)": (
        "_reynolds(sqrt(8*mass(v)*gravity*air_density/(6*pi))/(4.53*viscosity))"
        "*viscosity*slip(mobility_diameter(v))/(air_density*mobility_diameter(v))",
        dimension.LENGTH / dimension.TIME,
    ),
    "efficiency(R, r)": ("1", dimension.PURE),
    "_swept(R, r)": ("pi*(R + r)**2*efficiency(max(R, r), min(R, r))", None),
    "gravitational(v, w)": (
        "_swept(collision_diameter(v)/2, collision_diameter(w)/2)*abs(fall_speed(v) - fall_speed(w))",
        dimension.COAGULATION_RATE,
    ),
    "liquid(v, w)": (
        "2*sticking*boltzmann*temperature/(3*liquid_viscosity)*(collision_diameter(v) + collision_diameter(w))"
        "*(1/_continuum_diameter(v) + 1/_continuum_diameter(w))",
        dimension.COAGULATION_RATE,
    ),
    "chamber_loss(v)": (
        "diffusivity(v)**(1 - a)*wall_area/(k_d*chamber_volume)"
        " + mass(v)*gravity*diffusivity(v)*floor_area/(boltzmann*temperature*chamber_volume) + dilution",
        dimension.RATE,
    ),
    "chamber": ("chamber_loss(x)", None),
    "_slip_mobility(d)": ("1/d + 2.514*mean_free_path/d**2", None),
    "slip_flow(v, w)": (
        "2*boltzmann*temperature/(3*viscosity)*(collision_diameter(v) + collision_diameter(w))"
        "*(_slip_mobility(collision_diameter(v)) + _slip_mobility(collision_diameter(w)))",
        dimension.COAGULATION_RATE,
    ),
}

_OF_CHANGING_PARTICLES: dict[str, tuple[str, Dimension | None]] = {
    # w/(exp(w) - 1), in a form that neither cancels at w = 0 nor overflows. There h is |w|/2.
    "_bernoulli(w, h)": ("exp(-max(w, 0))*(max(h, 1e-8)/tanh(max(h, 1e-8)) + h)", None),
    "_repulsion(v, w)": (
        "charge(v)*charge(w)*(1.602176634e-19**2/(2*pi*8.8541878128e-12))"
        "/(boltzmann*temperature*(collision_diameter(v) + collision_diameter(w)))",
        None,
    ),
    "coulomb(v, w)": ("_bernoulli(_repulsion(v, w), abs(_repulsion(v, w))/2)", dimension.PURE),
    "_volume_per_diameter(v)": ("pi/2*cbrt(6*v/pi)*cbrt(6*v/pi)", None),
    # The flux to a particle after Fuchs and Sutugin, with the vapour's diffusivity D and molar mass M.
    "_transition(k, a)": ("0.75*a*(1 + k)/(k*(k + (1 + 0.283*a)) + 0.75*a)", None),
    "_uptake(v, D, M, a)": (
        "2*pi*D*mobility_diameter(v)*_transition(6*D/sqrt(8*8.314462618*temperature/(pi*M))/mobility_diameter(v), a)",
        None,
    ),
    # s is the surface tension times the molar volume. The cut-off keeps it finite far below a molecule's size.
    "_kelvin(v, s)": ("exp(min(4*s/(8.314462618*temperature)/diameter(v), 100))", None),
    "_clausius_clapeyron(H, T)": ("T/temperature*exp(H/8.314462618*(1/T - 1/temperature))", None),
}

SHAPES: dict[str, dict[str, tuple[str, Dimension | None]]] = {
    "sphere": {
        "collision_diameter(v)": ("diameter(v)", dimension.LENGTH),
        "mobility_diameter(v)": ("diameter(v)", dimension.LENGTH),
        "_continuum_diameter(v)": ("diameter(v)", None),
    },
    # After Naumann (2003), J. Aerosol Sci. 34, 1371.
    "fractal": {
        "primaries(v)": ("v/(4*pi*prime_radius**3/3)", dimension.PURE),
        "collision_diameter(v)": ("2*prime_radius*(filling_factor*primaries(v))**(1/df)", dimension.LENGTH),
        "_continuum_diameter(v)": ("(-0.06483*df**2 + 0.6353*df - 0.4898)*collision_diameter(v)", None),
        "_surface_dimension": ("min(3, 6/df)", None),
        "_effective_diameter(v)": (
            "4*prime_radius**2*primaries(v)**(_surface_dimension/3)"
            "*((_surface_dimension - 2)*primaries(v)**-0.14 - _surface_dimension + 3)/_continuum_diameter(v)",
            None,
        ),
        # The mobility diameter d solves d/slip(d) = t, that is d² - t d - t _slip_length(d) = 0.
        "_mobility_step(t, d)": ("(t + sqrt(t**2 + 4*t*_slip_length(d)))/2", None),
        "_mobility(t)": (_iterated("_mobility_step", "t", "t"), None),
        "mobility_diameter(v)": ("_mobility(_continuum_diameter(v)/slip(_effective_diameter(v)))", dimension.LENGTH),
    },
    "aggregate": {
        "_area(v)": ("_amount_of_area(v)", None),
        "_sphere_area(v)": ("pi*diameter(v)*diameter(v)", dimension.AREA),
        "_primary_diameter(v)": ("6*v/_area(v)", None),
        "_primaries(v)": ("_area(v)/(pi*_primary_diameter(v)*_primary_diameter(v))", None),
        "area(v)": ("_area(v)", dimension.AREA),
        "primary_diameter(v)": ("_primary_diameter(v)", dimension.LENGTH),
        "primaries(v)": ("_primaries(v)", dimension.PURE),
        "collision_diameter(v)": ("_primary_diameter(v)*_primaries(v)**(1/df)", dimension.LENGTH),
        "mobility_diameter(v)": ("collision_diameter(v)", dimension.LENGTH),
        "_continuum_diameter(v)": ("collision_diameter(v)", None),
        "sintering_time(v, A, n, m, E, d)": (
            "A*_primary_diameter(v)**n*temperature**m*exp(E/temperature*(1 - d/_primary_diameter(v)))",
            dimension.TIME,
        ),
    },
}
AGGREGATE = "aggregate"
CHARGE = "charge"  # the property that the Coulomb factor reads


def called_only(shape: str) -> frozenset[str]:
    """Returns the built-in functions whose names users may give to anything else, as they always could."""
    if shape == AGGREGATE:
        return frozenset({"coulomb", "area", "primary_diameter", "primaries", "sintering_time"})
    return frozenset({"coulomb"})


@functools.cache
def definitions(shape: str) -> dict[str, Definition]:
    """Returns what formulas may use in a problem of this shape, by name."""
    by_name = {}
    for head, (text, stated_dimension) in (_COMMON | _OF_CHANGING_PARTICLES | SHAPES[shape]).items():
        ((name, definition),) = read_definitions({head: text}).items()
        by_name[name] = Definition(definition.arguments, definition.text, stated_dimension)
    return by_name
