// The functions of generated formulas, for numbers in lanes. They have no branch, and give the same bits on every
// machine. They are good to about 1e-14, and a power to about 1e-13.
#pragma once
#include "exact/lanes.cuh"

constexpr u64 SIGN_BIT = 1ull << 63, PLUS_INFINITY = 0x7ff0000000000000, QUIET_NAN = 0x7ff8000000000000;
constexpr double TINY = 1e-300;       // added to a divisor that may be 0
constexpr double ROUNDER = 0x1.8p52;  // adding it rounds to a whole number, which is left in the lowest bits

template <class R> INLINE R lane_abs(R a) { return as_real(as_bits(a) & ~SIGN_BIT); }
template <class R> INLINE Mask<R> is_finite(R a) { return lane_abs(a) < as_real(PLUS_INFINITY); }
template <class R> INLINE R finite_or_zero(R a) { return select(is_finite(a), a, filled<R>(0)); }

template <class R> INLINE R lane_floor(R a) {
  R shift = select(a < 0.0, filled<R>(-0x1p52), filled<R>(0x1p52));
  R nearest = select(lane_abs(a) < 0x1p52, (a + shift) - shift, a);
  return nearest - one_if<R>(nearest > a);
}

// Taylor's series for what remains after whole doublings, in Estrin's order. At the two limits the power of two
// becomes 0 and infinity.
template <class R> INLINE R lane_exp(R a) {
  R limited = at_most(at_least(a, filled<R>(-709.1)), filled<R>(709.79));
  R shifted = limited * 1.4426950408889634 + ROUNDER;
  R doublings = shifted - ROUNDER;
  R r = (limited - doublings * LN2_HIGH) - doublings * LN2_LOW;
  R r2 = r * r, r4 = r2 * r2;
  R first = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
  R second = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
  R third = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
  return ((first + r4 * second) + (r4 * r4) * third) * as_real((as_bits(shifted) + u64(1023)) << 52);
}

template <class R> INLINE R lane_log(R a) {
  R at_ends = select(a == 0.0, filled<R>(as_real(MINUS_INFINITY)), select(a < 0.0, filled<R>(as_real(QUIET_NAN)), a));
  return select((a > 0.0) & (a < as_real(PLUS_INFINITY)), -minus_log(a), at_ends);
}

template <class R> INLINE R lane_pow(R a, R b) {
  R magnitude = select(b == 0.0, filled<R>(1), lane_exp(b * lane_log(lane_abs(a))));
  R half = 0.5 * b;
  R parity = lane_abs(half - ((half + ROUNDER) - ROUNDER));  // 0 for an even power, and 1/2 for an odd one
  R if_negative = select(parity == 0.0, magnitude, select(parity == 0.5, -magnitude, filled<R>(as_real(QUIET_NAN))));
  return select(a < 0.0, if_negative, magnitude);
}

// A third of the bits gives one over the cube root to 4%.
template <class R> INLINE R first_inverse_cbrt(R positive) {
  return as_real(u64(0x553ef0ff00000000) - (low_product(as_bits(positive) >> 32, 0x55555556) & ~LOW_HALF));
}

// Two steps of fourth order, with no division, do the rest.
template <class R> INLINE R lane_cbrt(R a) {
  R magnitude = lane_abs(a), inverse = first_inverse_cbrt(magnitude);
  UNROLL
  for (int step = 0; step < 2; step++) {
    R miss = 1.0 - (magnitude * inverse) * (inverse * inverse);
    inverse = inverse + (inverse * miss) * ((1.0 / 3 + miss * (2.0 / 9)) + (miss * miss) * (14.0 / 81));
  }
  return (a * inverse) * inverse;
}

// These two are good to 1e-8, which is far below the error of any step in time. Their chains of steps are shorter.
template <class R> INLINE R rough_cbrt(R a) {
  R magnitude = lane_abs(a), inverse = first_inverse_cbrt(magnitude), square = inverse * inverse;
  R miss = 1.0 - (magnitude * inverse) * square;
  R m2 = miss * miss;
  // The binomial series of (1 - miss)^(-2/3)
  R first = (1.0 + miss * (2.0 / 3)) + m2 * (5.0 / 9 + miss * (40.0 / 81));
  R second = (110.0 / 243 + miss * (308.0 / 729)) + m2 * (2618.0 / 6561 + miss * (7480.0 / 19683));
  return (a * square) * (first + (m2 * m2) * second);
}

template <class R> INLINE R rough_exp(R a) {
  R doublings = at_most(at_least(a, filled<R>(-709.1)), filled<R>(709.79)) * 1.4426950408889634;
  R shifted = doublings + ROUNDER;
  R r = (doublings - (shifted - ROUNDER)) * 0.6931471805599453;
  R r2 = r * r;
  R first = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
  R second = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
  return (first + (r2 * r2) * second) * as_real((as_bits(shifted) + u64(1023)) << 52);
}

// As `snapped` of steady.cuh.
template <class R> INLINE R lane_snapped(R a) {
  R shortened = as_real((as_bits(a) + u64(1 << 12)) >> 13 << 13);
  return select(lane_abs(a - shortened) <= 0x1p-45 * lane_abs(a), shortened, a);
}

// As `sizes_of` of records.py.
template <class R> INLINE R whole_if_near(R size) {
  R whole = lane_floor(size + 0.5);
  return select(lane_abs(size - whole) <= 1e-12 * size, whole, size);
}
