"""Fits non-negative tickets with Σ_b w_b(x) w_{b^1}(y) ≥ a given matrix, to waste few attempts.

Tickets are arrays by cell, then basis. Bases 2t and 2t + 1 make up term t. The search runs on a coarse
grid and only affects tightness; `cover` makes the result a bound on the full grid.
"""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints

_EXPONENTS = (0, 1 / 3, 1 / 2, 2 / 3, 1, 4 / 3, 3 / 2, 2, 3)
_FLOOR = 1e-90
_MOST_KNOTS = 100
_LEEWAY = 1e3  # how far refinement may move a tickets; zeros of the bound would pull some without end
_SECOND_TERM_GAIN = 1.15  # a second term must pay for its slower attempts


def partners(tickets: Floats) -> Floats:
    return tickets[..., np.arange(tickets.shape[-1]) ^ 1]


def pair_matrix(tickets: Floats) -> Floats:
    return tickets @ partners(tickets).T


def fit(bound: Floats, sizes: np.ndarray, start_fractions: Floats, mass: float, later: Sequence[Floats] = ()) -> Floats:
    """Tickets for a bound whose largest entry is 1, with one or two terms.

    `later` are the distributions that a run will pass through, by size. Without them, they are guessed.
    """
    knots = _knots(sizes, start_fractions)
    coarse = np.maximum(bound[np.ix_(knots, knots)], _FLOOR)
    level = _level(coarse)
    x = sizes[knots].astype(np.float64)
    nearest = np.minimum(np.searchsorted(x, sizes), len(x) - 1)
    start, *known = (np.bincount(nearest, each, len(x)).astype(np.float64) for each in (start_fractions, *later))
    price = _price(coarse, level, [(each, 1.0) for each in known] or _guessed_shapes(x, start, mass))

    def cheapest(candidates: list[Floats]) -> tuple[Floats, float]:
        covered = [cover(tickets, coarse) for tickets in candidates]
        costs = [float((price * pair_matrix(tickets)).sum()) for tickets in covered]
        # The first of near ties wins, so that rounding cannot pick another on another machine.
        best = next(index for index, cost in enumerate(costs) if cost <= min(costs) * 1.003)
        return covered[best], costs[best]

    powers, _ = cheapest([_power_law(level, x, [exponent]) for exponent in _EXPONENTS])
    tickets, cost = cheapest([powers, _refine(powers, coarse, price)])
    if cost > _SECOND_TERM_GAIN * (price * coarse).sum():
        starts = [_power_law(level, x, [outer, outer / 4]) for outer in (2 / 3, 3 / 2)]
        starts.append(np.hstack([powers, _power_law(level, x, [0.25]) / 4]))
        wider, wider_cost = cheapest([_refine(start, coarse, price) for start in starts])
        if wider_cost * _SECOND_TERM_GAIN < cost:
            tickets = wider

    def lift(tickets: Floats) -> tuple[Floats, float]:
        spread = [np.interp(np.log(sizes), np.log(x), np.log(column)) for column in tickets.T]
        fine = cover(np.exp(np.stack(spread, axis=1)), np.maximum(bound, _FLOOR))
        means = np.stack([np.bincount(nearest, column) for column in fine.T], axis=1) / np.bincount(nearest)[:, None]
        return fine, float((price * pair_matrix(means)).sum())

    # A fit that leans on a jump of the kernel can fail badly between the knots, where a power law cannot.
    fine, fine_cost = lift(tickets)
    if fine_cost > 2 * cost:
        plain, plain_cost = lift(powers)
        return plain if plain_cost < fine_cost else fine
    return fine


def _knots(sizes: np.ndarray, start_fractions: Floats) -> Ints:
    """The first few sizes, two to an octave from there, and the commonest sizes of the start."""
    logs = np.log2(sizes / sizes[0])
    octaves = np.floor(min(2, _MOST_KNOTS / max(logs[-1], 1)) * logs + 1e-9)
    spaced = np.flatnonzero(np.diff(octaves, prepend=-1))
    return np.unique(np.concatenate([np.arange(len(sizes))[:8], spaced, np.flatnonzero(start_fractions > 0.05)]))


def _guessed_shapes(x: Floats, start: Floats, mass: float) -> list[tuple[Floats, float]]:
    """Distributions that coagulation typically makes of this start, each with its importance."""
    mean = start @ x / start.sum() if start.any() else x[0]
    width = np.diff(x, append=1.4 * x[-1])
    shapes = [(start, 2.0)]
    for doubling in range(max(1, int(np.log2(mass / mean)))):
        scale, importance = mean * 2.0**doubling, 2.0 ** (-doubling / 2)
        shapes.append((width * np.exp(-x / scale), importance))
        shapes.append((width * x**-1.5 * np.exp(-x / (4 * scale)), importance))
    return shapes


def _price(bound: Floats, level: Floats, shapes: list[tuple[Floats, float]]) -> Floats:
    """What a unit of majorant costs at each pair, in attempts per merge, over these distributions."""
    price, typical = np.zeros_like(bound), np.sqrt(np.outer(level, level))
    for shape, importance in shapes:
        pairs = np.outer(shape, shape)
        # A distribution that can hardly merge at all must not outweigh the rest.
        price += importance * pairs / max((pairs * bound).sum(), (pairs * typical).sum() / 5, _FLOOR)
    # Rare pairs keep a small price, or their tickets would be left to drift.
    envelope = np.maximum.accumulate(np.maximum.accumulate(bound, axis=0), axis=1)
    return np.asarray(price + 1e-7 / np.maximum(envelope, typical))


def _level(bound: Floats) -> Floats:
    """The bound along the diagonal, with its zeros and dips filled in: no separable majorant can follow those."""
    index = np.arange(len(bound))
    beside = bound[np.maximum(index - 1, 0), np.minimum(index + 1, len(bound) - 1)]
    level = np.where(np.diag(bound) > beside / 10, np.diag(bound), beside)
    for row in index[-2::-1]:
        if level[row] < level[row + 1] / 100:
            level[row] = level[row + 1]
    # Sizes too large to meet their like continue the trend of smaller ones.
    level = level[np.maximum.accumulate(np.where(level > _FLOOR, index, 0))]
    return np.where(level > _FLOOR, level, bound.max())


def _power_law(level: Floats, x: Floats, exponents: list[float]) -> Floats:
    """Terms x^a + y^a, scaled size by size to the level."""
    shape = np.stack([(x / x[0]) ** (sign * a / 2) for a in exponents for sign in (-1, 1)], axis=1)
    return np.asarray(shape * np.sqrt(level / shape.shape[1])[:, None])


def _refine(tickets: Floats, bound: Floats, price: Floats) -> Floats:
    """Multiplicative descent on Σ price × majorant, with an ever steeper penalty for falling short."""
    stake = price * bound
    least, most = tickets / _LEEWAY, tickets * _LEEWAY
    for squarings in range(1, 8):
        for _ in range(30):
            other = partners(tickets)
            majorant = tickets @ other.T
            penalty = np.clip(bound / majorant, 0.02, 20)
            for _ in range(squarings):
                penalty *= penalty
            pull = (stake * penalty / majorant) @ other / (price @ other)
            step = np.clip(pull, 1e-30, 1e30) ** (0.7 / (2**squarings + 1))
            tickets = np.clip(tickets * np.clip(step, 0.5, 2), least, most)
    return tickets


def cover(tickets: Floats, bound: Floats) -> Floats:
    """Scale each size's tickets so that the bound just holds, sparing small sizes, which are common."""
    shortfall = bound / pair_matrix(tickets)
    alone = np.sqrt(np.diag(shortfall))
    raised = np.maximum(alone, 1)
    np.fill_diagonal(shortfall, 0)
    for row in range(1, len(raised)):
        raised[row] = max(raised[row], (shortfall[row, :row] / raised[:row]).max())
    for row in range(len(raised)):
        raised[row] = max(alone[row], (shortfall[row] / raised).max())
    return np.asarray(tickets * raised[:, None])
