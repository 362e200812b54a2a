// Rounds a size to a class of the grid, with the chances that keep it on average.
#pragma once
#include "layout.cuh"

INLINE double power_of_two(int exponent) { return as_real(u64(1023 + exponent) << 52); }

// The slot of any number of units, given a uniform number. Below the first class it is that class or nothing.
INLINE Index class_of(const Settings& settings, const Tables& tables, double units, double fraction) {
  if (units < tables.units[1]) return fraction * tables.units[1] < units;
  const double resolution = settings.resolution;
  int shift = int(as_bits(units) >> 52) - int(as_bits(resolution) >> 52);
  shift = larger(shift - (units * power_of_two(-shift) < resolution), 0);
  const double mantissa = units * power_of_two(-shift);
  const Index whole = mantissa;
  return shift * Index(settings.resolution) + whole + (fraction < mantissa - whole) - Index(settings.first_key) + 1;
}
