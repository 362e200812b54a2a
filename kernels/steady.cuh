// Functions that give the same bits on every machine, for use in conditions. See formula/steady.py.
#pragma once
#include "portable.cuh"

constexpr u64 ROOT_HALF_FRACTION = 0x6a09e667f3bcd, MINUS_INFINITY = 0xfff0000000000000;
constexpr double LN2_HIGH = 0.6931471803691238, LN2_LOW = 1.9082149292705877e-10;

// A value within its error of a number of 40 bits is that number.
INLINE double snapped(double value) {
  const u64 bits = as_bits(value), shortened = (bits + (1 << 12)) >> 13 << 13;
  return bits - shortened + 128 <= 256 ? as_real(shortened) : value;
}

INLINE bool is_ordinary(double a) { return a > 1e-300 && a < 1e300; }

INLINE double steady_log(double a) {
  // Amounts are often 0. A branch on that would be a coin toss, and keep several logarithms from overlapping.
  const double never_zero = as_real(as_bits(a) | u64(a == 0) << 61);  // 2^-511 for 0
  if (UNLIKELY(!is_ordinary(never_zero))) return log(a);
  const u64 fraction = as_bits(a) << 12 >> 12, is_low = fraction < ROOT_HALF_FRACTION;
  const double mantissa = as_real(fraction | (1022 + is_low) << 52);
  const double exponent = int(as_bits(a) >> 52) - 1022 - int(is_low);
  const double s = (mantissa - 1) / (mantissa + 1);
  double series = 0;
  UNROLL
  for (int odd = 23; odd > 0; odd -= 2) series = series * (s * s) + 2.0 / odd;
  const u64 found = as_bits(exponent * LN2_HIGH + (exponent * LN2_LOW + s * series)), if_zero = -u64(a == 0);
  return as_real((found & ~if_zero) | (MINUS_INFINITY & if_zero));
}

INLINE double steady_exp(double a) {
  if (!(fabs(a) < 690)) return exp(a);
  const double doublings = floor(a * 1.4426950408889634 + 0.5);
  const double rest = (a - doublings * LN2_HIGH) - doublings * LN2_LOW;
  double series = 1;
  KEEP_ROLLED
  for (int order = 14; order > 0; order--) series = 1 + series * rest / order;
  return series * as_real(u64(1023 + int(doublings)) << 52);
}

INLINE double steady_pow(double a, double b) {
  if (!is_ordinary(fabs(a)) || !(fabs(b) < 1e300)) return pow(a, b);
  return (a < 0 ? pow(-1.0, b) : 1) * snapped(steady_exp(b * steady_log(fabs(a))));
}

INLINE double steady_cbrt(double a) {
  if (!is_ordinary(fabs(a))) return cbrt(a);
  return (a < 0 ? -1 : 1) * snapped(steady_exp(steady_log(fabs(a)) / 3));
}

// The sine, `lead` quarter turns ahead.
INLINE double steady_wave(double a, int lead) {
  const double quarters = floor(a * 0.6366197723675814 + 0.5);
  const double rest =
      ((a - quarters * 1.5707963267341256) - quarters * 6.077100506303966e-11) - quarters * 2.0222662487959506e-21;
  const double phase = (quarters + lead) - 4 * floor((quarters + lead) / 4);
  const int is_sine = phase == 0 || phase == 2;
  double series = 1;
  KEEP_ROLLED
  for (int order = 18; order > 0; order -= 2)
    series = 1 - series * (rest * rest) / ((order + is_sine) * (order + is_sine - 1));
  return (phase < 2 ? 1 : -1) * (is_sine ? rest * series : series);
}

INLINE double steady_sin(double a) { return fabs(a) < 1e6 ? steady_wave(a, 0) : sin(a); }
INLINE double steady_cos(double a) { return fabs(a) < 1e6 ? steady_wave(a, 1) : cos(a); }
INLINE double steady_tanh(double a) { return fabs(a) < 5e-4 ? a - a * a * a / 3 : 1 - 2 / (steady_exp(2 * a) + 1); }

INLINE double steady_log10(double a) { return snapped(steady_log(a) * 0.4342944819032518); }

INLINE double steady_erf(double a) {
  const double near = a < -6 ? -6 : a > 6 ? 6 : a;
  double series = 1;
  KEEP_ROLLED
  for (int odd = 241; odd > 1; odd -= 2) series = 1 + series * (2 * (near * near)) / odd;
  const double found = 1.1283791670955126 * near * series * steady_exp(-(near * near));
  return found < -1 ? -1 : found > 1 ? 1 : found;
}
