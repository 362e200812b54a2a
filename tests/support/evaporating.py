"""Two problems with a Kelvin term, each posed as condensation and as growth, and their answers by characteristics."""

import functools

import numpy as np
from scipy import integrate, interpolate, optimize, stats

from gpucoag import Condensation, Growth, Problem

MOLECULE = 0.237e-27  # m³
DENSITY = 1000.0
FIRST_GAS = 4e16  # molecules per m³
SATURATION = 3e16
MASS_OF_MOLECULE = MOLECULE * DENSITY


def shrinking(kind, **options):
    """Each diameter falls at speed*exp(kelvin/D)."""
    speed = "speed*exp(kelvin/diameter(x))"
    process = Condensation(speed=f"-{speed}")
    if kind == "growth":
        process = Growth(f"{speed}*pi/2*diameter(x)**2/1e-29", step=-1e-29)
    posed = {
        "shape": "sphere",
        "initial": "lognormal:median=12nm,gsd=1.3,number=1e4/cm^3",
        "params": {"speed": 1e-11, "kelvin": 4e-9},
        "wrt": ["speed"],
    }
    return Problem("0", [600], processes=[process], **posed | options)


def survivors(kelvin=4e-9, speed=1e-11):
    """Returns the number per m³ that outlasts 10 minutes of `shrinking`, and its ∂ln/∂ln by the speed."""
    distance = speed * 600

    def slowed_path(diameter):
        return diameter * integrate.quad(lambda share: np.exp(-kelvin / (share * diameter)), 0, 1)[0]

    last_to_vanish = optimize.brentq(lambda diameter: slowed_path(diameter) - distance, 1e-9, 1e-6, xtol=1e-18)
    start = stats.lognorm(np.log(1.3), scale=12e-9)
    share = start.sf(last_to_vanish)
    return 1e10 * share, -start.pdf(last_to_vanish) * distance * np.exp(kelvin / last_to_vanish) / share


def ripening(kind, **options):
    """Pure droplets use up a vapour, and then the large ones grow at the cost of the small."""
    posed = {
        "shape": "sphere",
        "initial": "lognormal:median=60nm,gsd=1.5,number=2e4/cm^3",
        "times": [7200],
        "params": {"alpha": 0.1},
        "wrt": ["alpha"],
        "define": {
            "kn(v)": "170nm/diameter(v)",
            "uptake(v)": "2*pi*diameter(v)*5e-6*0.75*alpha*(1+kn(v))/(kn(v)**2+kn(v)+0.283*kn(v)*alpha+0.75*alpha)",
            "kelvin(v)": "exp(9nm/diameter(v))",
        },
        "observe": ["up = uptake(x)", "down = uptake(x)*kelvin(x)"],
    }
    if kind == "growth":
        posed["variables"] = {"gas": {"start": FIRST_GAS, "rate": f"down*{SATURATION} - up*gas"}}
        posed["processes"] = [
            Growth(f"uptake(x)*max(0, gas - {SATURATION}*kelvin(x))", step=MOLECULE),
            Growth(f"uptake(x)*max(0, {SATURATION}*kelvin(x) - gas)", step=-MOLECULE),
        ]
    else:
        posed["params"]["density"] = DENSITY
        posed["variables"] = {"gas": {"start": FIRST_GAS * MASS_OF_MOLECULE}}
        rate = f"uptake(x)*(gas - {SATURATION * MASS_OF_MOLECULE}*kelvin(x))"
        posed["processes"] = [Condensation(rate, vapour="gas")]
    return Problem("0", **posed | options)


@functools.cache
def ripened(alpha=0.1):
    """Returns the number and the volume per m³ after 2 h of `ripening`, from moving sections. They are good to 1e-4.

    A section's state is the integral of exp(-9 nm/D) up to its diameter, which falls through 0 at a finite speed.
    """
    deviations = np.linspace(-5, 7, 700)
    numbers = stats.norm.pdf(deviations)
    numbers *= 2e10 / numbers.sum()
    first_diameters = 60e-9 * 1.5**deviations
    molecules = FIRST_GAS + numbers @ (np.pi / 6 * first_diameters**3) / MOLECULE

    knots = np.geomspace(2e-10, 3e-6, 4000)
    paths = integrate.cumulative_trapezoid(np.exp(-9e-9 / knots), knots, initial=0)
    is_kept = knots > 5e-10
    spline = interpolate.CubicSpline(np.log(paths[is_kept]), np.log(knots[is_kept]))

    def diameters_of(states):
        return np.exp(spline(np.log(np.maximum(states, paths[is_kept][0]))))

    def volume_of(states):
        return numbers @ (np.pi / 6 * diameters_of(states) ** 3 * (states > 0))

    def rates(_, states):
        diameters = diameters_of(states)
        knudsen = 170e-9 / diameters
        transition = 0.75 * alpha * (1 + knudsen) / (knudsen**2 + knudsen + 0.283 * knudsen * alpha + 0.75 * alpha)
        gas = molecules - volume_of(states) / MOLECULE
        return 4 * 5e-6 * transition * MOLECULE / diameters * (gas * np.exp(-9e-9 / diameters) - SATURATION)

    start = np.interp(first_diameters, knots, paths)
    states = integrate.solve_ivp(rates, (0, 7200), start, rtol=1e-7, atol=1e-14).y[:, -1]
    gone = slice(np.argmax(states > 0) - 4, np.argmax(states > 0))
    last_to_vanish = np.polyval(np.polyfit(1e9 * states[gone], deviations[gone], 2), 0)
    return 2e10 * stats.norm.sf(last_to_vanish), volume_of(states)
