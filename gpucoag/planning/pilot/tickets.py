"""A majorant that covers a bound by pair of buckets, and is tight for the distributions that the pilot has seen."""

import math

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.planning.exact.buckets import Buckets
from gpucoag.planning.fit import fit
from gpucoag.planning.majorant import LARGEST_SUM, Majorant, to_integers
from gpucoag.planning.pilot.particles import Particles
from gpucoag.planning.pilot.simulation import Course

_DISTRIBUTIONS = 24  # at equal steps of the merges for each particle
_KEPT_BITS = 4  # of their shares, so that all machines fit the same majorant
_LEAST_SHARE = 1e-5
_MOST_BEYOND_SEEN = 1e30  # times the greatest bound between occupied buckets; a fit cannot span more
_SECOND_TERM_GAIN = 1.04  # an attempt evaluates the rate, beside which a second term costs little
_HEADROOM_SHARE = 0.55  # of the bits that the pilot's sums leave free; the others resolve small tickets
_LEAST_HEADROOM = 16
_NEGLIGIBLE = 2.0**-300  # the scale for a rate that is zero throughout


def majorant_over(bound: Floats, course: Course, buckets: Buckets) -> Majorant:
    """Fits a majorant to a bound whose rows begin with slot 1."""
    classes = buckets.classes
    integers = np.ones((classes.slots, 2), dtype=np.int64)
    can_merge = bound.any(axis=1)
    if not can_merge.any():
        return Majorant(integers, _NEGLIGIBLE, classes)

    shares = _shares(course, buckets)
    is_occupied = shares.any(axis=0)
    bound = np.minimum(bound, _MOST_BEYOND_SEEN * (bound[is_occupied][:, is_occupied].max() or bound.max()))
    typical = [row[can_merge] for row in _typical(course, shares) if row[can_merge].any()]
    start = typical[0] if typical else np.zeros(can_merge.sum())
    sizes = classes.sizes[1:][can_merge]
    relative_bound = bound[can_merge][:, can_merge] / bound.max()
    with np.errstate(all="ignore"):
        fitted = fit(relative_bound, sizes / sizes[0], start, sizes[-1] / sizes[0], typical, _SECOND_TERM_GAIN)
    tickets = np.zeros((len(bound), fitted.shape[1]))
    tickets[can_merge] = fitted * math.sqrt(bound.max())

    integers, scale = to_integers(tickets, _largest_sum(tickets, shares, course))
    return Majorant(np.vstack([np.ones_like(integers[:1]), integers]), scale, classes)


def _shares(course: Course, buckets: Buckets) -> Floats:
    """Returns the shares of the simulated particles by time and bucket. Those that enter stand in where none are."""

    def by_bucket(particles: Particles) -> Floats:
        slots = np.minimum(buckets.slots_of(particles.sizes), buckets.classes.slots - 1)
        return np.bincount(slots, course.simulated(particles), buckets.classes.slots)[1:].astype(np.float64)

    counts = np.array([by_bucket(state.particles) for state in course.states])
    counts[~counts.any(axis=1)] = by_bucket(course.entering)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _typical(course: Course, shares: Floats) -> Floats:
    """Chooses the distributions in which a replica makes its merges."""
    merges = np.array([step.outcome.merges for step in course.steps])
    if course.dynamics.model.is_weighted:  # the replica is rescaled, so later merges count as much
        numbers = np.array([state.particles.number for state in course.states])
        merges = np.divide(merges, numbers[1:] + numbers[:-1], out=np.zeros_like(merges), where=merges > 0)
    running = np.append(0, np.cumsum(merges))
    chosen = shares[np.searchsorted(running, np.linspace(0, running[-1], _DISTRIBUTIONS))]
    mantissas, exponents = np.frexp(np.where(chosen > _LEAST_SHARE, chosen, 0))
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissas, _KEPT_BITS)), exponents - _KEPT_BITS))


def _largest_sum(tickets: Floats, shares: Floats, course: Course) -> Floats:
    """Returns for each basis the largest sum over a replica's particles that the integers must have room for."""
    model = course.dynamics.model
    populations = np.full(len(shares), 2.0) if model.is_weighted else course.populations
    means = shares @ tickets  # by time and basis
    sums = model.particles * populations[:, None] * means
    greatest = sums.max(axis=0) + tickets[shares.any(axis=0)].max(axis=0)
    if not greatest.all():  # no particle of the pilot could merge
        return np.asarray(_LEAST_HEADROOM * model.particles * tickets.max(axis=0))
    least = np.where(means > 0, means, np.inf).min(axis=0)
    return np.asarray(greatest * np.maximum((LARGEST_SUM * least / greatest) ** _HEADROOM_SHARE, _LEAST_HEADROOM))
