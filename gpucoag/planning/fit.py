"""Fits non-negative tickets with Σ_b w_b(x) w_{b^1}(y) ≥ a given matrix, so that few attempts are wasted.

Tickets are arrays by cell, then basis. Bases 2t and 2t + 1 make up term t. The search runs on a few sizes, the knots,
and only affects tightness; `cover` makes the result a bound at all sizes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints

_FLOOR = 1e-90  # stands for a bound of 0, so that ratios and logarithms exist

# The knots
_FIRST_KNOTS = 8  # the smallest sizes, which are all knots
_KNOTS_PER_OCTAVE = 2
_MOST_KNOTS = 100  # of those that are spaced by octaves
_COMMON_FRACTION = 0.05  # of the start, from which a size is a knot
_HIDDEN_RISE = 2  # over what the knots on both sides suggest, from which a size counts as a peak

# The candidates
_EXPONENTS = (0, 1 / 3, 1 / 2, 2 / 3, 1, 4 / 3, 3 / 2, 2, 3)  # a, for the first guesses x^a + y^a
_TWO_TERM_EXPONENTS = ([2 / 3, 1 / 6], [3 / 2, 3 / 8])  # a steep term and a shallow one
_NEAR_TIE = 1.003  # the first of costs this close wins, so that rounding cannot pick another on another machine
_SECOND_TERM_GAIN = 1.15  # a second term must pay for its slower attempts
_MOST_COST_BETWEEN_KNOTS = 2  # relative to the cost at the knots

# The descent
_MOST_SQUARINGS = 7  # so the last penalty is the shortfall to the power 128
_STEPS_PER_PENALTY = 30
_DAMPING = 0.7
_LEEWAY = 1e3  # the factor by which it may move any tickets; zeros of the bound would pull some without end

_RARE_PAIR_PRICE = 1e-7  # without one, the tickets of rare pairs would be left to drift


class _Candidate(NamedTuple):
    tickets: Floats
    cost: float  # attempts per merge, summed over the distributions by their importance


class _Distribution(NamedTuple):
    """A size distribution for which the majorant should be tight."""

    shares: Floats  # by knot
    importance: float


def partners(tickets: Floats) -> Floats:
    """Swaps the two bases of every term."""
    return tickets[..., np.arange(tickets.shape[-1]) ^ 1]


def pair_matrix(tickets: Floats) -> Floats:
    """Returns the majorant by pair of cells."""
    return tickets @ partners(tickets).T


def interpolated(tickets: Floats, knot_sizes: np.ndarray, sizes: np.ndarray) -> Floats:
    """Takes tickets from the knots to all sizes, along power laws."""
    logs = [np.interp(np.log(sizes), np.log(knot_sizes), np.log(basis)) for basis in tickets.T]
    return np.asarray(np.exp(np.stack(logs, axis=1)))


def with_peaks(knots: Ints, sizes: np.ndarray, rates: Floats) -> Ints:
    """Adds to the knots the sizes whose rate lies far above a power law through them, and those next to such a size.

    The knots are indices of the sizes, and the rates are by size and partner.
    """
    rates = np.maximum(rates, _FLOOR)
    suggested = interpolated(rates[knots], sizes[knots], sizes)
    peaks = np.flatnonzero((rates > _HIDDEN_RISE * suggested).any(axis=1))
    around_peaks = np.clip(peaks[:, None] + [-1, 0, 1], 0, len(sizes) - 1)
    return np.union1d(knots, around_peaks)


def fit(
    bound: Floats,
    sizes: np.ndarray,
    start_fractions: Floats,
    mass: float,
    later: Sequence[Floats] = (),
    second_term_gain: float = _SECOND_TERM_GAIN,
    may_have_peaks: bool = False,
) -> Floats:
    """Returns tickets of one or two terms, by size and basis.

    Args:
        bound: The matrix to cover, by pair of sizes. Its largest entry is 1.
        start_fractions: The share of the start's particles at each size.
        mass: The total mass, in the unit of the sizes.
        later: The distributions that a run will pass through, by size. Without them, they are guessed.
        second_term_gain: By what factor a second term must lower the attempts to be taken.
        may_have_peaks: Whether to look for narrow peaks between the usual knots.
    """
    knots = _knots(sizes, start_fractions)
    if may_have_peaks:
        knots = with_peaks(knots, sizes, bound)
    knot_sizes = sizes[knots].astype(np.float64)
    knot_bound = np.maximum(bound[np.ix_(knots, knots)], _FLOOR)
    knot_of_size = np.minimum(np.searchsorted(knot_sizes, sizes), len(knots) - 1)

    def sum_by_knot(values: Floats) -> Floats:
        return np.bincount(knot_of_size, values, len(knots)).astype(np.float64)

    if later:
        distributions = [_Distribution(sum_by_knot(shares), importance=1.0) for shares in later]
    else:
        distributions = _guessed_distributions(knot_sizes, sum_by_knot(start_fractions), mass)
    search = _Search(knot_sizes, knot_bound, distributions)

    def at_all_sizes(candidate: _Candidate) -> _Candidate:
        tickets = cover(interpolated(candidate.tickets, knot_sizes, sizes), np.maximum(bound, _FLOOR))
        sums = np.stack([sum_by_knot(basis) for basis in tickets.T], axis=1)
        return _Candidate(tickets, search.cost(sums / np.bincount(knot_of_size)[:, None]))

    power_law = search.best_power_law()
    refined = search.best_from(power_law, second_term_gain)
    best = at_all_sizes(refined)
    # A fit that leans on a jump of the kernel can fail badly between the knots, where a power law cannot.
    if best.cost > _MOST_COST_BETWEEN_KNOTS * refined.cost:
        fallback = at_all_sizes(power_law)
        if fallback.cost < best.cost:
            return fallback.tickets
    return best.tickets


class _Search:
    """Looks for cheap tickets at the knots."""

    def __init__(self, sizes: Floats, bound: Floats, distributions: list[_Distribution]) -> None:
        self._sizes = sizes
        self._bound = bound
        self._diagonal = _filled_diagonal(bound)
        self._price = _price(bound, self._diagonal, distributions)

    def cost(self, tickets: Floats) -> float:
        return float((self._price * pair_matrix(tickets)).sum())

    def best_power_law(self) -> _Candidate:
        return self._cheapest([self._power_law([exponent]) for exponent in _EXPONENTS])

    def best_from(self, power_law: _Candidate, second_term_gain: float) -> _Candidate:
        """Refines a power law, and takes a second term if that pays."""
        one_term = self._cheapest([power_law.tickets, self._refine(power_law.tickets)])
        least_possible_cost = (self._price * self._bound).sum()
        if one_term.cost > second_term_gain * least_possible_cost:
            guesses = [self._power_law(exponents) for exponents in _TWO_TERM_EXPONENTS]
            small_shallow_term = self._power_law([0.25]) / 4
            guesses.append(np.hstack([power_law.tickets, small_shallow_term]))
            two_terms = self._cheapest([self._refine(guess) for guess in guesses])
            if two_terms.cost * second_term_gain < one_term.cost:
                return two_terms
        return one_term

    def _cheapest(self, guesses: list[Floats]) -> _Candidate:
        """Makes every guess cover the bound, and returns the cheapest."""
        candidates = []
        for guess in guesses:
            tickets = cover(guess, self._bound)
            candidates.append(_Candidate(tickets, self.cost(tickets)))
        least_cost = min(candidate.cost for candidate in candidates)
        return next(candidate for candidate in candidates if candidate.cost <= least_cost * _NEAR_TIE)

    def _power_law(self, exponents: list[float]) -> Floats:
        """Returns a term x^a + y^a for each exponent, scaled size by size to the bound's diagonal."""
        relative_sizes = self._sizes / self._sizes[0]
        bases = []
        for exponent in exponents:
            bases += [relative_sizes ** (-exponent / 2), relative_sizes ** (exponent / 2)]
        return np.asarray(np.stack(bases, axis=1) * np.sqrt(self._diagonal / len(bases))[:, None])

    def _refine(self, tickets: Floats) -> Floats:
        """Lowers the cost by multiplicative updates, under an ever steeper penalty for falling short of the bound."""
        bound, price = self._bound, self._price
        priced_bound = price * bound
        least, most = tickets / _LEEWAY, tickets * _LEEWAY
        for squarings in range(1, _MOST_SQUARINGS + 1):
            for _ in range(_STEPS_PER_PENALTY):
                partner_tickets = partners(tickets)
                majorant = tickets @ partner_tickets.T
                penalty = np.clip(bound / majorant, 0.02, 20)  # so that its highest power stays in range
                for _ in range(squarings):
                    penalty *= penalty
                # At a minimum, the gradient of the penalty balances that of the cost.
                gradient_ratio = (priced_bound * penalty / majorant) @ partner_tickets / (price @ partner_tickets)
                factor = np.clip(gradient_ratio, 1e-30, 1e30) ** (_DAMPING / (2**squarings + 1))
                tickets = np.clip(tickets * np.clip(factor, 0.5, 2), least, most)
        return tickets


def _knots(sizes: np.ndarray, start_fractions: Floats) -> Ints:
    """Returns the indices of the first few sizes, of two to an octave, and of the start's commonest sizes."""
    octaves = np.log2(sizes / sizes[0])
    per_octave = min(_KNOTS_PER_OCTAVE, _MOST_KNOTS / max(octaves[-1], 1))
    intervals = np.floor(per_octave * octaves + 1e-9)  # a power of two must not round into the interval below
    first = np.arange(min(len(sizes), _FIRST_KNOTS))
    spaced = np.flatnonzero(np.diff(intervals, prepend=-1))
    common = np.flatnonzero(start_fractions > _COMMON_FRACTION)
    return np.unique(np.concatenate([first, spaced, common]))


def _guessed_distributions(sizes: Floats, start: Floats, mass: float) -> list[_Distribution]:
    """Returns the start, and for each doubling of the mean size two shapes that coagulation typically makes.

    These are the self-similar solutions of the constant and the additive kernel.
    """
    mean = start @ sizes / start.sum() if start.any() else sizes[0]
    widths = np.diff(sizes, append=1.4 * sizes[-1])  # the next knot would lie half an octave up
    distributions = [_Distribution(start, importance=2.0)]
    for doubling in range(max(1, int(np.log2(mass / mean)))):
        scale = mean * 2.0**doubling
        importance = 2.0 ** (-doubling / 2)  # later stages have fewer merges
        distributions.append(_Distribution(widths * np.exp(-sizes / scale), importance))
        distributions.append(_Distribution(widths * sizes**-1.5 * np.exp(-sizes / (4 * scale)), importance))
    return distributions


def _price(bound: Floats, diagonal: Floats, distributions: list[_Distribution]) -> Floats:
    """Returns what a unit of majorant costs at each pair, in attempts per merge, over these distributions."""
    price = np.zeros_like(bound)
    typical_bound = np.sqrt(np.outer(diagonal, diagonal))
    for shares, importance in distributions:
        pairs = np.outer(shares, shares)
        # A distribution that can hardly merge at all must not outweigh the others.
        merge_rate = max((pairs * bound).sum(), (pairs * typical_bound).sum() / 5, _FLOOR)
        price += importance * pairs / merge_rate
    envelope = np.maximum.accumulate(np.maximum.accumulate(bound, axis=0), axis=1)
    return np.asarray(price + _RARE_PAIR_PRICE / np.maximum(envelope, typical_bound))


def _filled_diagonal(bound: Floats) -> Floats:
    """Returns the bound's diagonal with its zeros and dips filled in, since no separable majorant can follow those."""
    index = np.arange(len(bound))
    beside = bound[np.maximum(index - 1, 0), np.minimum(index + 1, len(bound) - 1)]
    diagonal = np.where(np.diag(bound) > beside / 10, np.diag(bound), beside)
    for row in reversed(range(len(bound) - 1)):
        if diagonal[row] < diagonal[row + 1] / 100:
            diagonal[row] = diagonal[row + 1]
    # Sizes too large to meet their like take the value of the last size that can.
    last_positive = np.maximum.accumulate(np.where(diagonal > _FLOOR, index, 0))
    diagonal = diagonal[last_positive]
    return np.where(diagonal > _FLOOR, diagonal, bound.max())


def cover(tickets: Floats, bound: Floats) -> Floats:
    """Scales each size's tickets so that the bound just holds. It spares small sizes, which are common."""
    shortfall = bound / pair_matrix(tickets)
    diagonal_factors = np.sqrt(np.diag(shortfall))  # what a size needs to meet its like
    factors = np.maximum(diagonal_factors, 1)
    np.fill_diagonal(shortfall, 0)
    # Each size first makes up for its pairs with all smaller ones, and then gives back what it does not need.
    for row in range(1, len(factors)):
        factors[row] = max(factors[row], (shortfall[row, :row] / factors[:row]).max())
    for row in range(len(factors)):
        factors[row] = max(diagonal_factors[row], (shortfall[row] / factors).max())
    return np.asarray(tickets * factors[:, None])
