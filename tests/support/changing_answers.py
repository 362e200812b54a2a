"""Right answers for particles that change between collisions, computed without any of gpucoag. Units are SI."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import constants, integrate, optimize, special, stats

NM = 1e-9
MICROGRAM = 1e-9
HOUR = 3600.0


def central_difference(answer, value, share=0.1):
    """Returns what a difference over `share` of a parameter estimates: the mean of its two sides, and their slope."""
    upper = np.asarray(answer(value * (1 + share / 2)))
    lower = np.asarray(answer(value * (1 - share / 2)))
    return (upper + lower) / 2, (upper - lower) / (share * value)


def sphere_volume(diameter):
    return np.pi / 6 * diameter**3


def sphere_diameter(volume):
    return np.cbrt(6 * volume / np.pi)


def lognormal_sections(median, gsd, count=200):
    """Returns diameters that are evenly spaced in their logarithm, and the share of the particles at each."""
    deviations = np.linspace(-7, 8, count)  # the mass lies above the median
    shares = stats.norm.pdf(deviations)
    return median * gsd**deviations, shares / shares.sum()


def total_area(time, tau):
    """Monomers of area 1 and density 1 merge at K = 1, and each area relaxes towards x^(2/3) in the time tau."""
    sizes = np.arange(1, 100 + 20 * time)

    def area_of_spheres(earlier):
        number = 1 / (1 + earlier / 2)
        return np.sum(sizes ** (2 / 3) * number**2 * (1 - number) ** (sizes - 1))

    relaxed, _ = integrate.quad(lambda earlier: np.exp((earlier - time) / tau) * area_of_spheres(earlier), 0, time)
    return np.exp(-time / tau) + relaxed / tau


def lone_aggregate_area(volume, first_area, sintering_time, times):
    """Returns the area of an aggregate that meets no other, by time. `sintering_time` takes its primary diameter."""
    sphere = np.cbrt(36 * np.pi * volume**2)

    def rate(_, ratio):
        return (1 - ratio) / sintering_time(6 * volume / (ratio * sphere))

    course = integrate.solve_ivp(rate, (0, times[-1]), [first_area / sphere], "Radau", times, rtol=1e-9, atol=1e-12)
    return sphere * course.y[0]


# The mean primary diameter that the test sinter1 of MOpS expects, by whether particles coalesce at once.
PRIMARIES_IN_MOPS = {False: 26.3 * NM, True: 42.6 * NM}


class Sections(NamedTuple):
    """Particles that only condense and evaporate, at one time.

    Attributes:
        numbers: Per m³, by section.
        diameters: By section.
        gases: In kg/m³, by vapour.
    """

    numbers: np.ndarray
    diameters: np.ndarray
    gases: np.ndarray


def moving_sections(numbers, core_volumes, masses, density, gases, made, gain, end):
    """Follows sections that keep their particles, while those exchange mass with the gas.

    `masses` are those of one particle, by vapour and section. `gain(diameters, masses, gases)` gives their rates.
    """
    # The state is in µg/m³, since a section's own masses span too many decades for one tolerance.
    scales = np.broadcast_to(MICROGRAM / numbers.sum() * core_volumes / core_volumes.mean(), masses.shape)

    def unpack(state):
        held = state[len(gases) :].reshape(masses.shape) * scales
        diameters = sphere_diameter(core_volumes + held.sum(axis=0) / density)
        return diameters, held, state[: len(gases)] * MICROGRAM

    def rates(_, state):
        gains = gain(*unpack(state))
        return np.concatenate([(made - gains @ numbers) / MICROGRAM, (gains / scales).ravel()])

    start = np.concatenate([gases / MICROGRAM, (masses / scales).ravel()])
    course = integrate.solve_ivp(rates, (0, end), start, "LSODA", rtol=1e-8, atol=1e-12)
    assert course.success
    diameters, _, last_gases = unpack(course.y[:, -1])
    return Sections(numbers, diameters, last_gases)


@functools.cache
def two_seeds(saturation=10 * MICROGRAM):
    """Returns the number, the smooth count above 100 nm, the gas and the mean diameter, after 1 h without merging."""
    small, shares = lognormal_sections(30 * NM, 1.3, 80)
    large, _ = lognormal_sections(80 * NM, 1.3, 80)
    volumes = sphere_volume(np.concatenate([small, large]))
    organic_shares = np.repeat([0, 0.8], len(shares))
    core_volumes = (1 - organic_shares) * volumes

    def gain(diameters, masses, gases):
        knudsen = 200 * NM / diameters
        transition = (1 + knudsen) / (1 + 1.71 * knudsen + 1.333 * knudsen**2)
        at_surface = saturation * masses / (masses + 1000 * core_volumes) * np.exp(5 * NM / diameters)
        return 2 * np.pi * diameters * 5e-6 * transition * (gases[:, None] - at_surface)

    masses = 1000 * (organic_shares * volumes)[None]
    numbers, diameters, gases = moving_sections(
        1e11 * np.tile(shares, 2), core_volumes, masses, 1000, np.zeros(1), 5e-12, gain, HOUR
    )
    above = numbers @ (1 / (1 + (100 * NM / diameters) ** 16))
    return np.array([numbers.sum(), above, gases[0], numbers @ diameters / numbers.sum()])


# Scenario A of the benchmark of TOMAS-JAX, from its docs/soa_benchmark.md and physics/vbs_config.py.
SATURATIONS_AT_298K = 10.0 ** np.arange(-2, 4) * MICROGRAM
ENTHALPIES = np.arange(150e3, 79e3, -14e3)
FIRST_GASES = np.array([10, 10, 5, 5, 1, 1]) * MICROGRAM
CONDENSED_IN_TOMAS = np.array([100.0, 99.9, 99.4, 93.0, 52.2, 8.2]) / 100


def six_volatilities(end):
    """Returns the share of each gas that has condensed, by the law of Fuchs and Sutugin, Raoult and Kelvin."""
    temperature, molar_mass, diffusivity, density = 288, 0.2, 5e-6, 1200
    saturations = SATURATIONS_AT_298K * np.exp(ENTHALPIES / constants.R * (1 / 298 - 1 / temperature))
    speed = np.sqrt(8 * constants.R * temperature / (np.pi * molar_mass))
    kelvin_diameter = 4 * 0.025 * molar_mass / (density * constants.R * temperature)

    def gain(diameters, masses, gases):
        knudsen = 6 * diffusivity / (speed * diameters)
        transition = 0.75 * (1 + knudsen) / (knudsen**2 + 1.283 * knudsen + 0.75)
        at_surface = saturations[:, None] * masses / masses.sum(axis=0) * np.exp(kelvin_diameter / diameters)
        return 2 * np.pi * diameters * diffusivity * transition * (gases[:, None] - at_surface)

    diameters, shares = lognormal_sections(50 * NM, 1.6, 24)
    seed_masses = sphere_volume(diameters) / (0.9 / 1770 + 0.1 / density)
    masses = np.outer([0.1, 0, 0, 0, 0, 0], seed_masses)
    sections = moving_sections(1e10 * shares, 0.9 * seed_masses / 1770, masses, density, FIRST_GASES, 0, gain, end)
    return 1 - sections.gases / FIRST_GASES


class Coated(NamedTuple):
    """Soot of 1800 kg/m³ whose diameters all grow at one speed, and which rain removes by its coating's share."""

    median: float
    gsd: float
    speed: float
    coating_density: float = 1800
    washout: float = 0

    def surviving_share(self, time):
        """This takes the coating to be as dense as the soot, so that its share of the mass is 1 - (D₀/D)³."""
        cores, shares = lognormal_sections(self.median, self.gsd)
        grown = cores + self.speed * time
        exposure = time - cores / (2 * self.speed) * (1 - (cores / grown) ** 2)
        return shares @ np.exp(-self.washout * exposure)

    def activated_share(self, time, kappa=0.61, saturation_ratio=1.003):
        """By κ-Köhler theory with a Kelvin diameter of 2.1 nm, a particle needs a least volume of coating."""
        needed = 4 * (2.1 * NM) ** 3 / (27 * kappa * np.log(saturation_ratio) ** 2)
        least_core = optimize.brentq(
            lambda core: ((core + self.speed * time) ** 3 - core**3) / needed - 1, 0, 1e-5, xtol=1e-18
        )
        return stats.norm.sf(np.log(least_core / self.median) / np.log(self.gsd))

    def chi(self, time):
        """The mixing state index of Riemer and West (2013), without washout."""
        cores, shares = lognormal_sections(self.median, self.gsd)
        soot = 1800 * sphere_volume(cores)
        coating = self.coating_density * (sphere_volume(cores + self.speed * time) - sphere_volume(cores))
        masses = np.array([soot, coating])
        mass_shares = shares * masses.sum(axis=0) / (shares @ masses.sum(axis=0))
        particle_entropy = mass_shares @ special.entr(masses / masses.sum(axis=0)).sum(axis=0)
        bulk_entropy = special.entr(masses @ shares / (masses @ shares).sum()).sum()
        return np.expm1(particle_entropy) / np.expm1(bulk_entropy)


def coulomb_factor(charge_product, diameter_sum, temperature):
    energy = charge_product * constants.e**2 / (2 * np.pi * constants.epsilon_0 * diameter_sum)
    return 1 / special.exprel(energy / (constants.k * temperature))


def charged_clusters(positive, negative, diameter, diffusivity, temperature, end, most=18):
    """Returns the number of particles and the sum of their squared charges, from monomers of one charge each.

    The kernel is 4πD(d₁ + d₂) times Coulomb's factor. A class is a count of positive and of negative monomers, up
    to `most` in all.
    """
    classes = [counts for counts in itertools.product(range(most + 1), repeat=2) if 0 < sum(counts) <= most]
    places = {counts: place for place, counts in enumerate(classes)}
    beyond = len(classes)
    targets = np.array([places.get((a + c, b + d), beyond) for a, b in classes for c, d in classes])
    plus, minus = np.array(classes).T
    charges = plus - minus
    diameters = diameter * np.cbrt(plus + minus)
    reach = np.add.outer(diameters, diameters)
    kernel = 4 * np.pi * diffusivity * reach * coulomb_factor(np.outer(charges, charges), reach, temperature)

    def rates(_, numbers):
        merges = kernel * np.outer(numbers, numbers)
        return np.bincount(targets, merges.ravel(), beyond + 1)[:beyond] / 2 - merges.sum(axis=1)

    start = np.zeros(beyond)
    start[[places[1, 0], places[0, 1]]] = positive, negative
    numbers = integrate.solve_ivp(rates, (0, end), start, rtol=1e-8, atol=1e-12 * positive).y[:, -1]
    assert numbers @ (plus + minus) > (1 - 1e-4) * (positive + negative), "too much has left the classes"
    return np.array([numbers.sum(), numbers @ charges**2])


def langevin_recombination(diffusivity, temperature):
    """Returns the coefficient e(μ₊ + μ₋)/ε₀ of ions whose mobilities follow from Einstein's relation."""
    mobility = constants.e * diffusivity / (constants.k * temperature)
    return 2 * constants.e * mobility / constants.epsilon_0
