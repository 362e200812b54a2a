// A rate whose dependence on size changes in time is a sum of tables, each with its own coefficient. The coefficients
// are straight between knots that all rates share. See model/terms.py.
#pragma once
#include "layout.cuh"

// Where a moment lies among the knots.
struct Instant {
  Moment moment;
  Index knot;
  double beyond;  // the share of the way to the next

  INLINE Instant(const Settings& settings, const Tables& tables, bool is_needed, Moment moment)
      : moment(moment), knot(0), beyond(0) {
    if (!is_needed) return;
    const i64* first = tables.period_knots + Index(smaller(moment.time * settings.periods_per_time, settings.periods));
    knot = stretch_of(tables.knots, first[0], first[1] - first[0] + 2, moment.time);
    beyond = (moment.time - tables.knots[knot]) / (tables.knots[knot + 1] - tables.knots[knot]);
  }

  // Of WIDTH entries that lie STEP apart, over the segment's bound.
  template <int WIDTH, int STEP>
  INLINE double sum(const Tables& tables, RateLaw law, Form form, const double* entries) const {
    const double* own =
        tables.coefficients + knot * (FORMS * COEFFICIENTS) + form.index * COEFFICIENTS + first_coefficient(law.index);
    double total = 0;
    UNROLL
    for (int term = 0; term < WIDTH; term++)
      total += entries[term * STEP] * (own[term] + beyond * (own[FORMS * COEFFICIENTS + term] - own[term]));
    return total * tables.per_term_bound[(moment.segment * LAWS + law.index) * FORMS + form.index];
  }
};
