// Users' tables, and other functions that are straight between knots. See formula/lookup.py.
#pragma once
#include "portable.cuh"

// The stretch between two knots in which a value lies, or else the nearest.
INLINE Index stretch_of(const double* knots, Index first, Index count, double value) {
  for (count--; count > 1;) {
    const Index half = count / 2;
    first += knots[first + half] <= value ? half : 0;
    count -= half;
  }
  return first;
}

// What two neighbouring knots count for: in the value, or in the slope.
struct Between {
  Index first;
  double of_first, of_next;

  INLINE Between(const double* knots, Index count, double value, bool is_slope)
      : first(stretch_of(knots, 0, count, value)) {
    const double low = knots[first], high = knots[first + 1];
    const double inside = value < low ? low : value > high ? high : value;
    of_next = (is_slope ? double(inside == value) : inside - low) / (high - low);
    of_first = is_slope ? -of_next : 1 - of_next;
  }

  INLINE double of(const double* values) const { return of_first * values[first] + of_next * values[first + 1]; }
};

// The data are the count of each argument's knots, those knots, and the values.
INLINE double looked_up(const double* data, double a, bool by_a) {
  const Index count = data[0];
  return Between(data + 1, count, a, by_a).of(data + 1 + count);
}

INLINE double looked_up(const double* data, double a, bool by_a, double b, bool by_b) {
  const Index rows = data[0], columns = data[1];
  Between row(data + 2, rows, a, by_a), column(data + 2 + rows, columns, b, by_b);
  const double* values = data + 2 + rows + columns + row.first * columns;
  return row.of_first * column.of(values) + row.of_next * column.of(values + columns);
}
