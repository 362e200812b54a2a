// Applies the linear maps of tape/maps.py and tape/panels.py, or their transposes. Each adds to its target.
#pragma once
#include "codes.h"
#include "solver/collisions.h"

// A map, or else a function of each entry. Both kinds are in one list, so a function has the same members under the
// names that follow them.
struct Step {
  i64 code;
  i64 target, source, coefficients;  // addresses
  i64 pattern;                       // where the map's integers begin
  i64 target_length, source_length;

  i64 first_argument() const { return source; }
  i64 second_argument() const { return coefficients; }
  i64 third_argument() const { return pattern; }
  i64 table() const { return pattern; }
  bool is_table_slope_by(int argument) const { return (source_length >> argument) & 1; }
};

// What never changes between the rows of derivatives.
struct Fixed {
  const double* values;
  const int* patterns;

  const double* coefficients(const Step& step) const { return values + step.coefficients; }
  const int* pattern(const Step& step) const { return patterns + step.pattern; }
  Panels panels(const Step& step) const { return Panels(pattern(step), values); }
};

template <class Number>
INLINE void add_diagonal(const double* coefficients, const Number* source, Number* __restrict target, Index length) {
  for (Index place = 0; place < length; place++) target[place] += coefficients[place] * source[place];
}

template <class Number>
INLINE void add_multiple(double coefficient, const Number* source, Number* __restrict target, Index length) {
  for (Index place = 0; place < length; place++) target[place] += coefficient * source[place];
}

template <class Number>
void add_columns(const double* columns, const Number* source, Index count, Number* __restrict target, Index length) {
  constexpr Index STRETCH = 512;  // of the target, which stays in the nearest cache while the columns pass
  for (Index first = 0; first < length; first += STRETCH) {
    const Index end = smaller(first + STRETCH, length);
    for (Index column = 0; column < count; column++) {
      const Number factor = source[column];
      const double* entries = columns + column * length;
      for (Index place = first; place < end; place++) target[place] += entries[place] * factor;
    }
  }
}

template <class Number>
void add_rows(const double* rows, const Number* source, Index length, Number* target, Index count) {
  for (Index row = 0; row < count; row++) target[row] += dot(rows + row * length, source, length);
}

// The pattern has the number of entries, their rows and then their columns.
template <class Number>
void add_sparse(const double* entries, const int* to, const int* from, Index count, const Number* source,
                Number* __restrict target) {
  for (Index entry = 0; entry < count; entry++) target[to[entry]] += entries[entry] * source[from[entry]];
}

// The pattern has the first column and the length of each row.
template <class Number>
void add_ragged_rows(const double* rows, const int* pattern, const Number* source, Number* target, Index count) {
  for (Index row = 0; row < count; row++) {
    const Index first = pattern[2 * row], length = pattern[2 * row + 1];
    target[row] += dot(rows, source + first, length);
    rows += length;
  }
}

template <class Number>
void add_ragged_columns(const double* columns, const int* pattern, const Number* source, Index count,
                        Number* __restrict target) {
  for (Index column = 0; column < count; column++) {
    const Index first = pattern[2 * column], length = pattern[2 * column + 1];
    const Number factor = source[column];
    for (Index place = 0; place < length; place++) target[first + place] += columns[place] * factor;
    columns += length;
  }
}

template <class Number> void apply(const Step& step, Fixed fixed, Number* memory) {
  const double* coefficients = fixed.coefficients(step);
  const Number* source = memory + step.source;
  Number* target = memory + step.target;
  switch (step.code) {
    case DIAGONAL:
      return add_diagonal(coefficients, source, target, step.target_length);
    case MULTIPLE:
      return add_multiple(*coefficients, source, target, step.target_length);
    case COLUMNS:
      return add_columns(coefficients, source, step.source_length, target, step.target_length);
    case ROWS:
      return add_rows(coefficients, source, step.source_length, target, step.target_length);
    case SPARSE: {
      const int* pattern = fixed.pattern(step);
      const Index count = pattern[0];
      return add_sparse(coefficients, pattern + 1, pattern + 1 + count, count, source, target);
    }
    case RAGGED_ROWS:
      return add_ragged_rows(coefficients, fixed.pattern(step), source, target, step.target_length);
    case RAGGED_COLUMNS:
      return add_ragged_columns(coefficients, fixed.pattern(step), source, step.source_length, target);
    case WITH_SMALLER:
      return add_with_smaller(fixed.panels(step), coefficients, source, target);
    case MEETINGS:
      return add_meetings(fixed.panels(step), coefficients, source, target);
    case ARRIVALS_OF_DENSITY:
      return add_arrivals(fixed.panels(step), coefficients, source, target);
    case ARRIVALS_OF_RATES:
      return add_arrivals(fixed.panels(step), source, coefficients, target);
  }
}

void apply_transposed(const Step& step, Fixed fixed, double* memory) {
  const double* coefficients = fixed.coefficients(step);
  const double* target = memory + step.target;
  double* source = memory + step.source;
  switch (step.code) {
    case DIAGONAL:
      return add_diagonal(coefficients, target, source, step.target_length);
    case MULTIPLE:
      return add_multiple(*coefficients, target, source, step.target_length);
    case COLUMNS:
      return add_rows(coefficients, target, step.target_length, source, step.source_length);
    case ROWS:
      return add_columns(coefficients, target, step.target_length, source, step.source_length);
    case SPARSE: {
      const int* pattern = fixed.pattern(step);
      const Index count = pattern[0];
      return add_sparse(coefficients, pattern + 1 + count, pattern + 1, count, target, source);
    }
    case RAGGED_ROWS:
      return add_ragged_columns(coefficients, fixed.pattern(step), target, step.target_length, source);
    case RAGGED_COLUMNS:
      return add_ragged_rows(coefficients, fixed.pattern(step), target, source, step.source_length);
    case WITH_SMALLER:
      return add_with_smaller_transposed(fixed.panels(step), coefficients, target, source);
    case MEETINGS:
      return add_meetings_transposed(fixed.panels(step), coefficients, target, source);
    case ARRIVALS_OF_DENSITY:
      return add_arrivals_by_density(fixed.panels(step), coefficients, target, source);
    case ARRIVALS_OF_RATES:
      return add_arrivals_by_rate(fixed.panels(step), coefficients, target, source);
  }
}

// Adds the derivative by each entry of a table of pairs. `target` has the cotangents, and `source` the values.
void add_slopes_by_table(const Step& step, Fixed fixed, const double* target, const double* source, double* slopes) {
  switch (step.code) {
    case WITH_SMALLER:
      return add_with_smaller_by_table(fixed.panels(step), target, source, slopes);
    case MEETINGS:
      return add_meetings_by_table(fixed.panels(step), target, source, slopes);
  }
}
