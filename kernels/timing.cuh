// Factors in time. The time axis is cut into segments, on each of which every factor has a constant bound.
#pragma once
#include "ensemble.cuh"

struct Moment {
  double time;
  int segment;
};

// By subject, and then by feed: what turns a sum of weights into a rate, relative to a pair of unit weight.
INLINE const double* paces_in(const Tables& tables, int segment) {
  return tables.paces + (TIMED_SUBJECTS ? segment : 0) * (SUBJECTS + FEEDS);
}

// A factor, or its slope, over its bound.
INLINE double time_share(Ensemble& ensemble, Subject subject, Rate rate, Moment moment) {
  if (!TIMED_SUBJECTS || !subject.is_timed()) return 1;
  const Tables& tables = ensemble.tables;
  const int form = subject.index * RATES + rate.index;
  const double factor = time_formula(subject.index, rate.majorant(), moment.time, tables.time_constants + form * CONSTANTS);
  const double share = factor / tables.time_bounds[moment.segment * SUBJECTS * RATES + form];
  if (LIKELY(share <= 1 && share >= (rate.is_slope() ? -1 : 0))) return share;
  ensemble.status = BAD_FACTOR;
  ensemble.state.set(FAULT_X, as_bits(moment.time));
  ensemble.state.set(FAULT_Y, subject.index);
  ensemble.state.set(FAULT_RATE, rate.index);
  return 0;
}
