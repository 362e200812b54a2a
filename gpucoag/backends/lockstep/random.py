"""The random numbers of kernels/random.cuh, bit for bit."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.declarations import LEAST_WAIT

_LOW_HALF = 0xFFFFFFFF
_BITS_OF_ONE = 0x3FF0000000000000
_SPAWN_PARTICLES, _SPAWN_LEVELS, _SPAWN_PHASE, _START_PHASES, _HALVINGS = range(2**63, 2**63 + 5)
_SPAWN_STEPS = (0x9E3779B97F4A7C15, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B, 0xA54FF53A5F1D36F1, 0x510E527FADE682D1)


class Draws(NamedTuple):
    first: Words
    second: Words
    route: Floats
    accept: Floats
    wait: Floats
    rounding: Words

    def __call__(self, chosen: Flags | Ints) -> "Draws":
        return Draws(*(numbers[chosen] for numbers in self))


def philox(index: Words | int, replica: Words, seed: int) -> tuple[Words, Words]:
    """Philox4x32-10 of the counter (index, replica), as a low and a high 64-bit word."""
    index, replica = np.broadcast_arrays(np.asarray(index, dtype=np.uint64), replica)
    a, b, c, d = index & _LOW_HALF, index >> 32, replica & _LOW_HALF, replica >> 32
    for turn in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a = second >> 32 ^ b ^ ((seed + turn * 0x9E3779B9) & _LOW_HALF)
        c = first >> 32 ^ d ^ (((seed >> 32) + turn * 0xBB67AE85) & _LOW_HALF)
        b, d = second & _LOW_HALF, first & _LOW_HALF
    return a | b << 32, c | d << 32


def uniform(bits: Words) -> Floats:
    return (bits >> 12 | _BITS_OF_ONE).view(np.float64) - 1.0


def minus_log(u: Floats) -> Floats:
    root_half = 0x3FE6A09E667F3BCD
    shifted = u.view(np.uint64) + (_BITS_OF_ONE - root_half)
    m = ((shifted & (2**52 - 1)) + root_half).view(np.float64)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    early = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    late = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    series = early + z4 * (late + z4 * (2 / 17))
    return (1023.0 - (shifted >> 52)) * 0.6931471805599453 - s * series


def draws_for(attempt: Words, replica: Words, seed: int, on_grid: bool) -> Draws:
    counter = attempt << (2 if on_grid else 1)
    (first, second), (route, accept) = philox(counter, replica, seed), philox(counter + 1, replica, seed)
    spare = first << 52 | (second & 0xFFF) << 40 | (route & 0xFFF) << 28 | (accept & 0xFFF) << 16
    wait = minus_log(uniform(spare | 0x8000))
    rounding = philox(counter + 2, replica, seed)[0] if on_grid else np.zeros_like(first)
    return Draws(first >> 12 << 12, second >> 12 << 12, uniform(route), uniform(accept), wait, rounding)


def start_phases(seed: int, replicas: range) -> tuple[Words, Words]:
    return philox(_START_PHASES, np.arange(replicas.start, replicas.stop, dtype=np.uint64), seed)


def halving_bits(segment: Ints, slot: Ints, replica: Words, seed: int) -> Ints:
    """The bit of the + system and that of the - system, each by row."""
    blocks = philox(((segment << 32) + slot // 64).view(np.uint64) + _HALVINGS, replica, seed)
    return np.asarray(np.array(blocks).view(np.int64) >> slot % 64 & 1)


def high_product(fraction: Words, total: Ints) -> Ints:
    """⌊fraction × total / 2⁶⁴⌋."""
    a_low, a_high = fraction & _LOW_HALF, fraction >> 32
    b_low, b_high = total.view(np.uint64) & _LOW_HALF, total.view(np.uint64) >> 32
    middle = a_high * b_low + (a_low * b_low >> 32)
    carry = (a_low * b_high + (middle & _LOW_HALF)) >> 32
    return np.asarray(a_high * b_high + (middle >> 32) + carry).view(np.int64)


class Streams:
    """The draws of a batch. When few replicas are left, several attempts are drawn at a time."""

    def __init__(self, seed: int, replicas: range, on_grid: bool) -> None:
        self._seed, self._on_grid = seed, on_grid
        self._replicas = np.arange(replicas.start, replicas.stop, dtype=np.uint64)
        self._column = np.zeros(len(replicas), dtype=np.int64)
        self._ready = range(0)

    def at(self, attempt: int, rows: Ints) -> Draws:
        if attempt not in self._ready:
            self._ready = range(attempt, attempt + min(64, max(1, 8192 // len(rows))))
            attempts = np.arange(attempt, self._ready.stop, dtype=np.uint64)
            self._ahead = draws_for(attempts[:, None], self._replicas[rows], self._seed, self._on_grid)
            self._column[rows] = np.arange(len(rows))
        return self._ahead((attempt - self._ready.start, self._column[rows]))  # type: ignore[arg-type]


class SpawnSequences:
    """The tangent method's evenly spread spawns."""

    def __init__(self, seed: int, replicas: range, burst: int) -> None:
        numbers = np.arange(replicas.start, replicas.stop, dtype=np.uint64)
        particles, levels, (phase, rounding) = (
            philox(block, numbers, seed) for block in (_SPAWN_PARTICLES, _SPAWN_LEVELS, _SPAWN_PHASE)
        )
        self._shifts = np.stack([*particles, *levels, rounding])
        self._burst, self._count = burst, np.zeros(len(replicas), dtype=np.int64)
        self.wait = np.maximum(burst * uniform(phase), LEAST_WAIT)  # in integrated rate

    def take(self, rows: Ints) -> Draws:
        self._count[rows] += 1
        self.wait[rows] = self._burst * (self._count[rows] % self._burst == 0)
        steps = np.array(_SPAWN_STEPS, dtype=np.uint64)[:, None] * self._count[rows].view(np.uint64)
        first, second, route, accept, rounding = self._shifts[:, rows] + steps
        return Draws(first, second, uniform(route), uniform(accept), np.zeros(len(rows)), rounding)
