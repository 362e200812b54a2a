// Factors in time. The time axis is cut into segments, on each of which every factor has a constant bound.
#pragma once
#include "ensemble.cuh"

// By law, and then by spawner: what turns a sum of tickets into a rate, relative to a pair with one ticket each.
INLINE const double* rate_scales_in(const Tables& tables, int segment) {
  return tables.rate_scales + (HAS_SEGMENTS ? segment : 0) * (LAWS + SPAWNERS);
}

// A time factor, or its slope, over its bound.
INLINE double time_share(Ensemble& ensemble, RateLaw law, Form form, Moment moment) {
  if (!TIMED_LAWS || !law.is_timed()) return 1;
  const Tables& tables = ensemble.tables;
  const int entry = law.index * FORMS + form.index;
  const double factor = time_formula(law.index, form.majorant(), moment.time,
                                     tables.time_constants + entry * ensemble.settings.constants);
  const double share = factor * tables.per_time_bound[moment.segment * LAWS * FORMS + entry];
  if (LIKELY(share <= 1 && share >= (form.is_slope() ? -1 : 0))) return share;
  ensemble.status = BAD_FACTOR;
  ensemble.state.set(FAULT_X, as_bits(moment.time));
  ensemble.state.set(FAULT_Y, law.index);
  ensemble.state.set(FAULT_FORM, form.index);
  return 0;
}
