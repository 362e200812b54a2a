// The numbers that the solver's maps act on. A Number is one double, or Four, which holds four derivatives at once.
#pragma once
#include "portable.cuh"

// As a template's argument it loses its attributes, so an array of Fours must be aligned.
typedef double Four __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));

INLINE Four four_at(const double* first) { return *reinterpret_cast<const Four*>(first); }

// Eight consecutive Numbers, held in registers.
template <class Number> struct Eight {
  static constexpr int PARTS = 8 * sizeof(Number) / sizeof(Four);
  Four parts[PARTS] = {};

  static INLINE Eight at(const Number* first) {
    Eight loaded;
    UNROLL
    for (int part = 0; part < PARTS; part++) loaded.parts[part] = reinterpret_cast<const Four*>(first)[part];
    return loaded;
  }

  INLINE void add(const Eight& other, double factor = 1) {
    UNROLL
    for (int part = 0; part < PARTS; part++) parts[part] += factor * other.parts[part];
  }

  INLINE void add_to(Number* first, double factor = 1) const {
    UNROLL
    for (int part = 0; part < PARTS; part++) reinterpret_cast<Four*>(first)[part] += factor * parts[part];
  }
};

// Adds eight coefficients times one Number.
INLINE void add_scaled(Eight<double>& sums, const double* coefficients, double number) {
  sums.parts[0] += four_at(coefficients) * number;
  sums.parts[1] += four_at(coefficients + 4) * number;
}

INLINE void add_scaled(Eight<Four>& sums, const double* coefficients, Four number) {
  UNROLL
  for (int place = 0; place < 8; place++) sums.parts[place] += coefficients[place] * number;
}

// Adds eight products, each to its own sum.
INLINE void add_products(Eight<double>& sums, const double* first, const double* second) {
  sums.parts[0] += four_at(first) * four_at(second);
  sums.parts[1] += four_at(first + 4) * four_at(second + 4);
}

INLINE double total(Four four) { return (four[0] + four[2]) + (four[1] + four[3]); }

// The sum of eight coefficients, each times its own Number. For doubles the last additions are left to `finished`,
// since they are slow, and one round of them serves many sums.
INLINE Four unfinished_dot(const double* coefficients, const Eight<double>& numbers) {
  return four_at(coefficients) * numbers.parts[0] + four_at(coefficients + 4) * numbers.parts[1];
}

INLINE Four unfinished_dot(const double* coefficients, const Eight<Four>& numbers) {
  Four sum = coefficients[0] * numbers.parts[0];
  UNROLL
  for (int place = 1; place < 8; place++) sum += coefficients[place] * numbers.parts[place];
  return sum;
}

template <class Number> INLINE Number finished(Four sum) {
  if constexpr (sizeof(Number) == sizeof(double)) {
    return total(sum);
  } else {
    return sum;
  }
}

// The sum of any number of coefficients, each times its own Number. Several
// partial sums keep each addition from waiting for the one before.
INLINE double dot(const double* coefficients, const double* numbers, Index length) {
  Eight<double> sums;
  Index place = 0;
  for (; place + 8 <= length; place += 8) add_products(sums, coefficients + place, numbers + place);
  double sum = total(sums.parts[0] + sums.parts[1]);
  for (; place < length; place++) sum += coefficients[place] * numbers[place];
  return sum;
}

INLINE Four dot(const double* coefficients, const Four* numbers, Index length) {
  Four sum = {};
  Index place = 0;
  for (; place + 8 <= length; place += 8) sum += unfinished_dot(coefficients + place, Eight<Four>::at(numbers + place));
  for (; place < length; place++) sum += coefficients[place] * numbers[place];
  return sum;
}
