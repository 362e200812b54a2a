// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11). Attempt k of replica r uses the counters
// from (2k, r), or on a grid from (4k, r), under the seed as key. So no draw depends on how work is scheduled.
//
// The functions take a scalar, or on a CPU a vector of lanes, with the same result bit for bit.
#pragma once
#include "layout.cuh"

constexpr u64 LOW_HALF = 0xffffffff;
// The fractional parts of the golden ratio and of √2, whose multiples spread evenly.
constexpr u64 GOLDEN_STEP = 0x9e3779b97f4a7c15, ROOT_TWO_STEP = 0x6a09e667f3bcc909;
constexpr u64 BITS_OF_ONE = 0x3ff0000000000000;

INLINE u64 low_product(u64 a, u32 b) { return u64(u32(a)) * b; }

#if defined(__AVX2__) && !defined(__CUDACC__)
constexpr int LANES = 4;
using Bits = u64 __attribute__((vector_size(32)));
using Reals = double __attribute__((vector_size(32)));
INLINE Bits lane_numbers() { return Bits{0, 1, 2, 3}; }
INLINE Reals as_real(Bits bits) { return (Reals)bits; }
INLINE Bits as_bits(Reals real) { return (Bits)real; }
INLINE Bits low_product(Bits a, u32 b) {
  using Halves = int __attribute__((vector_size(32)));
  return (Bits)__builtin_ia32_pmuludq256((Halves)a, (Halves)(Bits{} + u64(b)));
}
#else
constexpr int LANES = 1;
using Bits = u64;
using Reals = double;
INLINE Bits lane_numbers() { return 0; }
#endif

template <class Word> struct Block { Word low, high; };

template <class Word> struct RoundKeys {
  Word low[10], high[10];
  INLINE explicit RoundKeys(u64 seed) {
    UNROLL
    for (u64 round = 0; round < 10; round++) {
      low[round] = Word{} + (seed + round * 0x9E3779B9);
      high[round] = Word{} + ((seed >> 32) + round * 0xBB67AE85);
    }
  }
};

// COUNT blocks side by side, which hides the latency of the multiplications. Each of the four
// 32-bit words rides in the low half of a 64-bit one, whose high half is ignored.
template <int COUNT, class Word>
INLINE void philox(Block<Word>* blocks, Word index, u64 replica, const RoundKeys<Word>& keys) {
  Word a[COUNT], b[COUNT], c[COUNT], d[COUNT];
  UNROLL
  for (int i = 0; i < COUNT; i++) {
    a[i] = index + u64(i);
    b[i] = a[i] >> 32;
    c[i] = Word{} + replica;
    d[i] = Word{} + (replica >> 32);
  }
  UNROLL
  for (int round = 0; round < 10; round++) {
    UNROLL
    for (int i = 0; i < COUNT; i++) {
      const Word first = low_product(a[i], 0xD2511F53), second = low_product(c[i], 0xCD9E8D57);
      a[i] = (second >> 32) ^ (b[i] ^ keys.low[round]);
      b[i] = second;
      c[i] = (first >> 32) ^ (d[i] ^ keys.high[round]);
      d[i] = first;
    }
  }
  UNROLL
  for (int i = 0; i < COUNT; i++) blocks[i] = {(a[i] & LOW_HALF) | b[i] << 32, (c[i] & LOW_HALF) | d[i] << 32};
}

// The top 52 bits as a number in [0, 1).
template <class Word> INLINE auto uniform(Word bits) { return as_real(bits >> 12 | BITS_OF_ONE) - 1.0; }

// -log(u) by the series of 2 artanh((m - 1)/(m + 1)), with m within a factor √2 of 1. Libraries
// differ in the last bit and do not vectorise; this is good to 1e-15 and the same everywhere.
template <class Real> INLINE Real minus_log(Real u) {
  constexpr u64 ROOT_HALF = 0x3fe6a09e667f3bcd, FRACTION = (1ull << 52) - 1, TWO_52 = 0x4330000000000000;
  const auto shifted = as_bits(u) + (BITS_OF_ONE - ROOT_HALF);
  const Real halvings = (0x1p52 + 1023) - as_real(shifted >> 52 | TWO_52);
  const Real m = as_real((shifted & FRACTION) + ROOT_HALF);
  // Not a division. On a GPU all divisions share one subroutine, and if lanes gave it different numbers here, the
  // compiler would take every quotient to differ between them. See team_in_block.
  const Real s = (m - 1.0) * (1.0 / (m + 1.0)), z = s * s, z2 = z * z, z4 = z2 * z2;
  const Real early = (2.0 + z * (2.0 / 3)) + z2 * (2.0 / 5 + z * (2.0 / 7));
  const Real late = (2.0 / 9 + z * (2.0 / 11)) + z2 * (2.0 / 13 + z * (2.0 / 15));
  const Real series = early + z4 * (late + z4 * (2.0 / 17));
  return halvings * 0.6931471805599453 - s * series;
}

// The independent numbers of one attempt: five cut from 256 bits, and on a grid a sixth from a third block.
template <class Word, class Real> struct alignas(16) alignas(Word) DrawsOf {
  Word first, second;  // choose the two particles, as fractions of 2^64
  Real route;          // chooses the route and the majorant's term
  Real accept;
  Real wait;      // uniform at first; a stream makes it exponential, with mean 1
  Word rounding;  // chooses between two classes
};
using Draws = DrawsOf<u64, double>;

template <class Word, class Real>
INLINE DrawsOf<Word, Real> draws_for(Word attempt, u64 replica, const RoundKeys<Word>& keys) {
  constexpr u64 SPARE = 0xfff;
  constexpr int BLOCKS = GRID ? 3 : 2;
  Block<Word> blocks[BLOCKS];
  philox<BLOCKS>(blocks, attempt << (BLOCKS - 1), replica, keys);
  Block<Word> p = blocks[0], q = blocks[1];
  const Word spare = p.low << 52 | (p.high & SPARE) << 40 | (q.low & SPARE) << 28 | (q.high & SPARE) << 16;
  const Word rounding = GRID ? blocks[BLOCKS - 1].low : Word{};
  return {p.low & ~SPARE, p.high & ~SPARE, uniform(q.low), uniform(q.high), uniform(spare | 0x8000), rounding};
}

// Numbers that a replica draws once come from counters that no attempt reaches.
enum OwnBlock { SPAWN_PARTICLES, SPAWN_LEVELS, SPAWN_PHASE, START_PHASES, HALVINGS };

INLINE Block<u64> own_block(u64 which, u64 replica, u64 seed) {
  Block<u64> block;
  philox<1>(&block, (1ull << 63) + which, replica, RoundKeys<u64>(seed));
  return block;
}

INLINE Block<u64> start_phases(u64 replica, u64 seed) { return own_block(START_PHASES, replica, seed); }
INLINE Block<u64> halving_bits(int segment, Index slot, u64 replica, u64 seed) {
  return own_block((u64(segment) << 32) + HALVINGS + slot / 64, replica, seed);
}
// Exact sizes round to copies in each pass, and to classes at each output. The halvings use the blocks below these.
INLINE Block<u64> rounding_phases(i64 occasion, u64 replica, u64 seed) {
  return own_block((u64(occasion) << 32) + (1u << 31), replica, seed);
}
INLINE double spawn_phase(u64 replica, u64 seed) { return uniform(own_block(SPAWN_PHASE, replica, seed).low); }

// The tangent method's spawns are spread evenly. Spawn k takes point k of a Kronecker sequence
// under a random shift, so each is uniform by itself and the estimate gains no bias.
struct SpawnSequence {
  Block<u64> p, q;
  u64 r;
  INLINE SpawnSequence(u64 replica, u64 seed)
      : p(own_block(SPAWN_PARTICLES, replica, seed)),
        q(own_block(SPAWN_LEVELS, replica, seed)),
        r(own_block(SPAWN_PHASE, replica, seed).high) {}
  // The steps are the fractional parts of the golden ratio, √2, √3, √7 and √11, which no small fraction fits.
  INLINE Draws at(u64 k) const {
    return {p.low + k * GOLDEN_STEP,
            p.high + k * ROOT_TWO_STEP,
            uniform(q.low + k * 0xbb67ae8584caa73b),
            uniform(q.high + k * 0xa54ff53a5f1d36f1),
            0,
            r + k * 0x510e527fade682d1};
  }
};
