// The drifts of a batch of records within one implicit step, and their linear response. planning/exact/drifts.py and
// implicit.py have the same steps in NumPy, and explain the method.
#pragma once
#include "exact/sweep.cuh"

// Of a pivot 1 - θz. It would pass through 0 where a rate rises steeply with the amount.
constexpr double LEAST_PIVOT = 0.25;
// The share of the other amounts below which the slope by them is lost in rounding.
constexpr double LEAST_OTHERS = 1e-6;
constexpr double RUNAWAY = 1e100;  // in sizes of the particle; it stands for an infinite loss

template <class R> struct ByDrift { Array<R, DRIFTS> of; };
template <class R> struct ByAmount { R of[AMOUNTS]; };

// These two run a statement for each drift, or for each amount that drifts. All indices are known when compiling.
#define FOR_DRIFTS(drift) \
  UNROLL                  \
  for (int drift = 0; drift < DRIFTS; drift++)
#define FOR_DRIFTING(amount)                       \
  UNROLL                                           \
  for (int amount = 0; amount < AMOUNTS; amount++) \
    if (DRIFTING_AMOUNTS >> amount & 1)

template <class R> INLINE ByAmount<R> by_amount(const ByDrift<R>& values) {
  ByAmount<R> totals = {};
  FOR_DRIFTS(drift) {
    R& total = totals.of[drift_amount(drift)];
    total = SHARES_AMOUNTS ? total + values.of[drift] : values.of[drift];
  }
  return totals;
}

template <class R> INLINE R total_of(const ByAmount<R>& values) {
  R total = values.of[drift_amount(0)];
  FOR_DRIFTING(amount) if (amount != drift_amount(0)) total = total + values.of[amount];
  return total;
}

// Cuts the losses down to what there is. Returns by amount 0 where it is used up, and otherwise 1.
template <class R> INLINE ByAmount<R> clip(ByDrift<R>& changes, const Record<R>& record) {
  ByAmount<R> is_free = {};
  if (!SHARES_AMOUNTS) {
    FOR_DRIFTS(drift) {
      R least = -record.of[drift_amount(drift)];
      is_free.of[drift_amount(drift)] = one_if<R>(changes.of[drift] >= least);
      changes.of[drift] = at_least(changes.of[drift], least);
    }
    return is_free;
  }
  ByDrift<R> gains, losses;
  FOR_DRIFTS(drift) {
    gains.of[drift] = at_least(changes.of[drift], filled<R>(0));
    losses.of[drift] = gains.of[drift] - changes.of[drift];
  }
  ByAmount<R> added = by_amount(gains), wanted = by_amount(losses);
  FOR_DRIFTS(drift) {
    const int amount = drift_amount(drift);
    R available = record.of[amount] + added.of[amount];
    Mask<R> is_used_up = wanted.of[amount] > available;
    is_free.of[amount] = one_if<R>(!is_used_up);
    R cut = gains.of[drift] - losses.of[drift] / wanted.of[amount] * available;
    changes.of[drift] = select(is_used_up, cut, changes.of[drift]);
  }
  return is_free;
}

// The rates and their slopes, each times the record's duration. The slopes by the amounts are taken as a diagonal
// matrix and one of rank 1, which is exact for Raoult's law.
template <class R> struct DriftValues {
  ByDrift<R> changes, own_slopes, common_slopes, driver_slopes;

  INLINE DriftValues(const Record<R>& point, const ByDrift<R>& drivers, R duration, R size, const double* terms,
                     Constants<R> constants) {
    drift_rates(point.of, drivers.of, terms, changes.of, own_slopes.of, common_slopes.of, driver_slopes.of, constants);
    ByAmount<R> amounts = {};
    FOR_DRIFTING(amount) amounts.of[amount] = point.of[amount];
    R drifting = total_of(amounts);
    FOR_DRIFTS(drift) {
      changes.of[drift] = at_least(duration * changes.of[drift], -RUNAWAY * size);
      own_slopes.of[drift] = finite_or_zero(duration * own_slopes.of[drift]);
      driver_slopes.of[drift] = finite_or_zero(duration * driver_slopes.of[drift]);
      if (!COUPLES_AMOUNTS) continue;
      // The formula has given the slope along all drifting amounts in proportion.
      R own = point.of[drift_amount(drift)], others = drifting - own;
      R by_others = finite_or_zero(duration * common_slopes.of[drift]) - own_slopes.of[drift] * own;
      common_slopes.of[drift] = select(others > LEAST_OTHERS * own, by_others / others, filled<R>(0));
      own_slopes.of[drift] = own_slopes.of[drift] - common_slopes.of[drift];
    }
  }
};

// Solves each record's own part of a round of Newton's iteration, by the formula of Sherman and Morrison.
template <class R> struct Response {
  ByAmount<R> damping, coupling, leverage;  // the last is an amount's part in the shift that couples them
  ByDrift<R> shares;                        // of an amount's reaction, among its drifts

  INLINE Response() {}

  INLINE Response(const DriftValues<R>& values, const ByAmount<R>& thetas, const Record<R>& point) {
    ByAmount<R> own = by_amount(values.own_slopes);
    FOR_DRIFTING(a) damping.of[a] = 1.0 / at_least(1.0 - thetas.of[a] * own.of[a], filled<R>(LEAST_PIVOT));
    if (COUPLES_AMOUNTS) couple(by_amount(values.common_slopes), thetas, point);
    if (!SHARES_AMOUNTS) return;
    FOR_DRIFTS(drift) {
      shares.of[drift] = lane_abs(values.own_slopes.of[drift]) + TINY;
      if (COUPLES_AMOUNTS) shares.of[drift] = shares.of[drift] + lane_abs(values.common_slopes.of[drift]);
    }
    ByAmount<R> steepness = by_amount(shares);
    FOR_DRIFTS(drift) shares.of[drift] = shares.of[drift] / steepness.of[drift_amount(drift)];
  }

  // The changes that follow from those which the drifts would make if their rates did not react.
  INLINE ByDrift<R> to(const ByDrift<R>& forcing) const {
    ByAmount<R> forced = by_amount(forcing), reacted = {}, shifts = {};
    FOR_DRIFTING(a) reacted.of[a] = damping.of[a] * forced.of[a];
    if (COUPLES_AMOUNTS) {
      FOR_DRIFTING(a) shifts.of[a] = leverage.of[a] * forced.of[a];
      R shift = total_of(shifts);
      FOR_DRIFTING(a) reacted.of[a] = reacted.of[a] + coupling.of[a] * shift;
    }
    ByDrift<R> changes;
    FOR_DRIFTS(drift) {
      const int a = drift_amount(drift);
      changes.of[drift] = reacted.of[a];
      if (SHARES_AMOUNTS)
        changes.of[drift] = (forcing.of[drift] - shares.of[drift] * forced.of[a]) + shares.of[drift] * reacted.of[a];
    }
    return changes;
  }

 private:
  INLINE void couple(const ByAmount<R>& common, const ByAmount<R>& thetas, const Record<R>& point) {
    ByAmount<R> amounts = {}, damped = {}, coupled = {};
    FOR_DRIFTING(a) {
      coupling.of[a] = damping.of[a] * common.of[a];
      amounts.of[a] = point.of[a];
      damped.of[a] = damping.of[a] * point.of[a];
      coupled.of[a] = thetas.of[a] * coupling.of[a];
    }
    // If all amounts are stiff, this pivot is rightly as small as their damping.
    R mean_damping = total_of(damped) / total_of(amounts);
    R least = LEAST_PIVOT * select(mean_damping > 0.0, mean_damping, filled<R>(1));
    R per_pivot = 1.0 / at_least(1.0 - total_of(coupled), least);
    FOR_DRIFTING(a) leverage.of[a] = thetas.of[a] * damping.of[a] * per_pivot;
  }
};

// What a step keeps beside each record from round to round, for each drift.
enum Scratch { CHANGE, SLOWNESS, FORCING, DAMPING, COUPLING, LEVERAGE, SHARE };
constexpr bool HAS_SIMPLE_RESPONSE = DRIFTS <= 1;  // which is only a damping, and is folded into FORCING
static_assert(RECORD_WORDS == FIELDS + DRIFTS * (HAS_SIMPLE_RESPONSE ? DAMPING : SHARE + 1));

INLINE int scratch(Scratch kind, int drift) { return FIELDS + kind * DRIFTS + drift; }

// `forcing` is what a unit step of each drift's driver adds to it, before the reaction.
template <class R>
INLINE void save_round(const Batch<R>& batch, int side, const ByDrift<R>& changes, const ByDrift<R>& forcing,
                       const Response<R>& response, const ByAmount<R>& is_free) {
  FOR_DRIFTS(drift) {
    const int amount = drift_amount(drift);
    batch.save(side, scratch(CHANGE, drift), changes.of[drift]);
    if (HAS_SIMPLE_RESPONSE) {
      if (drift_driver(drift) >= 0)
        batch.save(side, scratch(FORCING, drift), response.damping.of[amount] * forcing.of[drift]);
      continue;
    }
    batch.save(side, scratch(FORCING, drift), forcing.of[drift]);
    batch.save(side, scratch(DAMPING, drift), response.damping.of[amount]);
    if (SHARES_AMOUNTS) batch.save(side, scratch(SHARE, drift), response.shares.of[drift]);
    if (!COUPLES_AMOUNTS) continue;
    batch.save(side, scratch(COUPLING, drift), response.coupling.of[amount] * is_free.of[amount]);
    batch.save(side, scratch(LEVERAGE, drift), response.leverage.of[amount]);
  }
}

// The changes of the last round, with their response to the step that the variables took after it.
template <class R>
INLINE ByDrift<R> changes_so_far(const Batch<R>& batch, int side, const Record<R>& record, const double* steps) {
  ByDrift<R> changes, forcing = {};
  Response<R> response;
  FOR_DRIFTS(drift) {
    const int amount = drift_amount(drift), driver = drift_driver(drift);
    changes.of[drift] = batch.load(side, scratch(CHANGE, drift));
    if (driver >= 0) forcing.of[drift] = batch.load(side, scratch(FORCING, drift)) * steps[index_of(driver)];
    if (HAS_SIMPLE_RESPONSE) continue;
    response.damping.of[amount] = batch.load(side, scratch(DAMPING, drift));
    if (SHARES_AMOUNTS) response.shares.of[drift] = batch.load(side, scratch(SHARE, drift));
    if (!COUPLES_AMOUNTS) continue;
    response.coupling.of[amount] = batch.load(side, scratch(COUPLING, drift));
    response.leverage.of[amount] = batch.load(side, scratch(LEVERAGE, drift));
  }
  if (!VARIABLES) return changes;
  ByDrift<R> moved = HAS_SIMPLE_RESPONSE ? forcing : response.to(forcing);
  FOR_DRIFTS(drift) changes.of[drift] = changes.of[drift] + moved.of[drift];
  clip(changes, record);
  return changes;
}
