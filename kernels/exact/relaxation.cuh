// Brings the properties that have a rate up to date, by adaptive exponential steps. Each lane takes its own steps.
#pragma once
#include "exact/state.cuh"

constexpr int MOST_RELAXATION_STEPS = 100000;
constexpr double STEP_SAFETY = 0.9, MOST_STEP_CUT = 0.1;

// (e^z - 1)/z
template <class R> INLINE R phi(R z) {
  R series = (1.0 + z * (1.0 / 2)) + (z * z) * (1.0 / 6 + z * (1.0 / 24));
  return select(lane_abs(z) < 1e-2, series, (lane_exp(z) - 1.0) * (1.0 / z));
}

// Each property's rate, and that rate's slope by the property itself.
template <class R> struct PropertyRates {
  Array<R, RELAXING> rates, slopes;

  INLINE PropertyRates(const Record<R>& record, R time, const Conditions<R>& conditions) {
    property_rates(record.of, time, conditions.feedback, rates, slopes, conditions.constants);
    UNROLL
    for (int i = 0; i < RELAXING; i++) slopes[i] = finite_or_zero(slopes[i]);
  }
};

// Takes the active lanes from their own times to `until`.
//
// A step is exact for a linear rate. What the rate at its end misses of that line corrects the step, and the size of
// the correction is the estimate of its error.
template <class R>
INLINE Fault relax(Record<R>& record, double until, const Conditions<R>& conditions, Mask<R> active) {
  if (!RELAXING) return {};
  R time = record.field(UPDATED);
  R span = until - time;
  active = active & (span > 0.0);
  if (!any(active)) return {};
  record.field(UPDATED) = select(active, filled<R>(until), time);
  Mask<R> is_advanced = active;
  PropertyRates<R> at_start(record, time, conditions);
  R left = span, step = span;

  KEEP_ROLLED
  for (int steps = 0; steps < MOST_RELAXATION_STEPS; steps++) {
    Record<R> trial = record;
    Array<R, RELAXING> gains, changes;
    UNROLL
    for (int i = 0; i < RELAXING; i++) {
      gains[i] = step * phi(step * at_start.slopes[i]);
      changes[i] = gains[i] * at_start.rates[i];
      trial.of[relaxing_field(i)] = record.of[relaxing_field(i)] + changes[i];
    }
    PropertyRates<R> at_end(trial, until - (left - step), conditions);

    R error = filled<R>(0), shortest_gain = step;
    UNROLL
    for (int i = 0; i < RELAXING; i++) {
      R& value = trial.of[relaxing_field(i)];
      R z = at_most(step * at_start.slopes[i], filled<R>(0));
      // The miss grows as the square of the time if only the property itself bends the rate, and otherwise linearly.
      R weight = gains[i] * ((1.0 - z) / ((RELAXES_ALONE ? 3.0 : 2.0) - z));
      R correction = weight * ((at_end.rates[i] - at_start.rates[i]) - at_start.slopes[i] * changes[i]);
      // A property that starts from 0 is measured by what its rate could make of it.
      R scale = at_least(lane_abs(record.of[relaxing_field(i)]), lane_abs(value));
      if (!RELAXES_ALONE) {
        R stiffness = at_least(lane_abs(at_start.slopes[i]), lane_abs(at_end.slopes[i]));
        scale = at_least(scale, lane_abs(at_end.rates[i]) * span / (1.0 + span * stiffness));
      }
      R own_error = lane_abs(correction) / (conditions.tolerance() * scale + TINY);
      error = at_least(error, select(is_finite(own_error), own_error, filled<R>(1 / TINY)));
      shortest_gain = at_most(shortest_gain, gains[i]);
      value = value + correction;
      at_end.rates[i] = at_end.rates[i] + at_end.slopes[i] * correction;
    }

    Mask<R> is_taken = active & (error <= 1.0);
    UNROLL
    for (int i = 0; i < RELAXING; i++) {
      record.of[relaxing_field(i)] = select(is_taken, trial.of[relaxing_field(i)], record.of[relaxing_field(i)]);
      at_start.rates[i] = select(is_taken, at_end.rates[i], at_start.rates[i]);
      at_start.slopes[i] = select(is_taken, at_end.slopes[i], at_start.slopes[i]);
    }
    left = select(is_taken, left - step, left);
    active = active & (left > 0.0);
    if (!any(active))
      return AREA >= 0 && any(is_advanced & (record.field(AREA) < 0.0)) ? Fault::of(NEGATIVE_AREA) : Fault{};
    // A step far longer than the time of relaxation does no more than one of that length, so the cut starts from there.
    R factor = at_least(STEP_SAFETY / lane_sqrt(error), filled<R>(MOST_STEP_CUT));
    step = at_most(factor * select(is_taken, step, at_most(step, 2.0 * shortest_gain)), left);
    if (any(active & !(step > 0.0))) break;
  }
  return Fault::of(UNFOLLOWED_PROPERTIES);
}
