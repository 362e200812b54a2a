"""The random numbers of kernels/random.cuh, bit for bit."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.declarations import LEAST_WAIT

_LOW_HALF = 0xFFFFFFFF

# The constants of Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011)
_ROUNDS = 10
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)

# The bits of a double
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023.0
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_LOG_TWO = 0.6931471805599453

# A uniform number takes the top 52 bits of a word, and leaves these.
_SPARE_BITS = 64 - _FRACTION_BITS
_SPARE = 2**_SPARE_BITS - 1

# Numbers that a replica draws once come from counters that no attempt reaches.
_SPAWN_PARTICLES, _SPAWN_LEVELS, _SPAWN_PHASE, _START_PHASES, _HALVINGS = range(2**63, 2**63 + 5)
_STOP_PHASES = 2**62  # and the counters after it; the halvings take those after their own

# The fractional parts of the golden ratio, √2, √3, √7 and √11, which no small fraction fits
GOLDEN_STEP = 0x9E3779B97F4A7C15
_SPAWN_STEPS = (GOLDEN_STEP, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B, 0xA54FF53A5F1D36F1, 0x510E527FADE682D1)

# When few replicas are left, several attempts are drawn at a time.
_DRAWS_AT_ONCE = 8192
_MOST_ATTEMPTS_AHEAD = 64


class Draws(NamedTuple):
    """The independent numbers of one attempt in each of some replicas. Words are fractions of 2⁶⁴."""

    first: Words  # chooses the first particle
    second: Words  # chooses the second particle
    route: Floats  # chooses the route and the majorant's term
    accept: Floats
    wait: Floats  # exponential, with mean 1
    rounding: Words  # chooses between two classes

    def subset(self, chosen: Flags | Ints | tuple[int, Ints]) -> "Draws":
        return Draws(*(numbers[chosen] for numbers in self))


def replica_numbers(replicas: range) -> Words:
    return np.arange(replicas.start, replicas.stop, dtype=np.uint64)


def philox(index: Words | int, replica: Words, seed: int) -> tuple[Words, Words]:
    """Returns Philox4x32-10 of the counter (index, replica), as a low and a high 64-bit word."""
    index, replica = np.broadcast_arrays(np.asarray(index, dtype=np.uint64), replica)
    a, b = index & _LOW_HALF, index >> 32
    c, d = replica & _LOW_HALF, replica >> 32
    for turn in range(_ROUNDS):
        low_key = (seed + turn * _KEY_STEPS[0]) & _LOW_HALF
        high_key = ((seed >> 32) + turn * _KEY_STEPS[1]) & _LOW_HALF
        first = a * _MULTIPLIERS[0]
        second = c * _MULTIPLIERS[1]
        a = (second >> 32) ^ b ^ low_key
        b = second & _LOW_HALF
        c = (first >> 32) ^ d ^ high_key
        d = first & _LOW_HALF
    return a | b << 32, c | d << 32


def uniform(bits: Words) -> Floats:
    """Returns the top 52 bits as a number in [0, 1)."""
    return (bits >> _SPARE_BITS | _BITS_OF_ONE).view(np.float64) - 1.0


def minus_log(u: Floats) -> Floats:
    """Returns -log(u) by the series of 2 artanh((m - 1)/(m + 1)), with m within a factor √2 of 1.

    Libraries differ in the last bit. This is good to 1e-15, and the same everywhere.
    """
    shifted = u.view(np.uint64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    halvings = _EXPONENT_BIAS - (shifted >> _FRACTION_BITS)
    m = ((shifted & (2**_FRACTION_BITS - 1)) + _BITS_OF_ROOT_HALF).view(np.float64)
    s = (m - 1) * (1 / (m + 1))  # as kernels/random.cuh must round it
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    early = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    late = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    series = early + z4 * (late + z4 * (2 / 17))
    return np.asarray(halvings * _LOG_TWO - s * series)


def draws_for(attempt: Words, replica: Words, seed: int, on_grid: bool) -> Draws:
    """Cuts five numbers from two blocks of Philox. On a grid, a third block gives the rounding."""
    counters_per_attempt = 4 if on_grid else 2
    counter = attempt * counters_per_attempt
    first, second = philox(counter, replica, seed)
    route, accept = philox(counter + 1, replica, seed)
    if on_grid:
        rounding, _ = philox(counter + 2, replica, seed)
    else:
        rounding = np.zeros_like(first)
    # The four words' spare bits make a fifth number. A last bit that is set keeps it above 0.
    spare = first << 52 | (second & _SPARE) << 40 | (route & _SPARE) << 28 | (accept & _SPARE) << 16 | 0x8000
    return Draws(
        first=first >> _SPARE_BITS << _SPARE_BITS,
        second=second >> _SPARE_BITS << _SPARE_BITS,
        route=uniform(route),
        accept=uniform(accept),
        wait=minus_log(uniform(spare)),
        rounding=rounding,
    )


def start_phases(seed: int, replicas: range) -> tuple[Words, Words]:
    """Returns two independent offsets for each replica's systematic sampling of its start."""
    return philox(_START_PHASES, replica_numbers(replicas), seed)


def stop_phases(stop: int, seed: int, replicas: range) -> Words:
    """Returns each replica's random bits for one pass or output of a run with exact sizes."""
    return philox(_STOP_PHASES + stop, replica_numbers(replicas), seed)[0]


def evenly_spread(phases: Words, places: Ints) -> Floats:
    """Returns uniform numbers, of which those of one phase at consecutive places have a low discrepancy."""
    return uniform(phases + places.astype(np.uint64) * np.uint64(GOLDEN_STEP))


def halving_bits(segment: Ints, slot: Ints, replica: Words, seed: int) -> tuple[Ints, Ints]:
    """Returns two independent random bits for each class that is halved. One block serves 64 classes."""
    counter = ((segment << 32) + slot // 64).view(np.uint64) + _HALVINGS
    low, high = philox(counter, replica, seed)
    bit = slot % 64
    return (low.view(np.int64) >> bit) & 1, (high.view(np.int64) >> bit) & 1


def high_product(fraction: Words, total: Ints) -> Ints:
    """Returns ⌊fraction × total / 2⁶⁴⌋, from the products of their halves."""
    a_low, a_high = fraction & _LOW_HALF, fraction >> 32
    b_low, b_high = total.view(np.uint64) & _LOW_HALF, total.view(np.uint64) >> 32
    middle = a_high * b_low + (a_low * b_low >> 32)
    carry = (a_low * b_high + (middle & _LOW_HALF)) >> 32
    return np.asarray(a_high * b_high + (middle >> 32) + carry).view(np.int64)


class Streams:
    """Hands out the draws of a batch, attempt by attempt. Replicas may drop out, but none may join."""

    def __init__(self, seed: int, replicas: range, on_grid: bool) -> None:
        self._seed = seed
        self._on_grid = on_grid
        self._replicas = replica_numbers(replicas)
        self._ready_attempts = range(0)
        self._column_of_row = np.zeros(len(replicas), dtype=np.int64)

    def at(self, attempt: int, rows: Ints) -> Draws:
        if attempt not in self._ready_attempts:
            self._draw_ahead(attempt, rows)
        return self._ready.subset((attempt - self._ready_attempts.start, self._column_of_row[rows]))

    def _draw_ahead(self, first_attempt: int, rows: Ints) -> None:
        count = min(_MOST_ATTEMPTS_AHEAD, max(1, _DRAWS_AT_ONCE // len(rows)))
        attempts = np.arange(first_attempt, first_attempt + count, dtype=np.uint64)
        self._ready = draws_for(attempts[:, None], self._replicas[rows], self._seed, self._on_grid)
        self._ready_attempts = range(first_attempt, first_attempt + count)
        self._column_of_row[rows] = np.arange(len(rows))


class SpawnSequences:
    """Spreads the tangent method's spawns evenly.

    Spawn k takes point k of a Kronecker sequence under a random shift, so each is uniform by itself.

    Attributes:
        wait: The integrated rate of spawns until each replica's next one. It is 0 while a burst is under way.
    """

    def __init__(self, seed: int, replicas: range, burst: int) -> None:
        numbers = replica_numbers(replicas)
        first, second = philox(_SPAWN_PARTICLES, numbers, seed)
        route, accept = philox(_SPAWN_LEVELS, numbers, seed)
        phase, rounding = philox(_SPAWN_PHASE, numbers, seed)
        self._shifts = np.stack([first, second, route, accept, rounding])
        self._burst = burst
        self._count = np.zeros(len(replicas), dtype=np.int64)
        self.wait = np.maximum(burst * uniform(phase), LEAST_WAIT)

    def take(self, rows: Ints) -> Draws:
        """Returns the draws of the next spawn in these replicas."""
        self._count[rows] += 1
        count = self._count[rows]
        ends_burst = count % self._burst == 0
        self.wait[rows] = np.where(ends_burst, self._burst, 0)
        steps = np.array(_SPAWN_STEPS, dtype=np.uint64)[:, None] * count.view(np.uint64)
        first, second, route, accept, rounding = self._shifts[:, rows] + steps
        return Draws(
            first=first,
            second=second,
            route=uniform(route),
            accept=uniform(accept),
            wait=np.zeros(len(rows)),
            rounding=rounding,
        )
