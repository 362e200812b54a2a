// A replica's first state. It rounds the expected counts at random, by systematic sampling from the largest
// size down, so their mean is exact and rare large particles are not lost. Whole counts stay as they are.
#pragma once
#include "ensemble.cuh"
#include "random.cuh"

// A row of the start is a size, and then for each rate the expected count of that size and all larger ones.
INLINE i64 start_count(const i64* row, Form form, i64 phase) {
  const i64* sum = row + 1 + form.index;
  return ((sum[0] + phase) >> START_BITS) - ((sum[1 + FORMS] + phase) >> START_BITS);
}

INLINE void add_to_start(Ensemble& ensemble, Label label, Size size, i64 count) {
  if (!count) return;
  const Index slot = ensemble.sizes.slot_for(size, ensemble.status);
  if (!slot) return;
  ensemble.change(label, slot, size, count);
}

// A class's particles are dealt out to its modes in proportion, so whole shares stay exact.
INLINE void fill_records(Ensemble& ensemble, Index slot, i64 upper, i64 lower, double phase) {
  Records records = ensemble.records();
  if (!records.resize(slot, 0, larger(upper, lower))) {
    ensemble.status = OUT_OF_PAGES;
    return;
  }
  KEEP_ROLLED
  for (int side = 0; side < SIDES; side++) {
    const Index count = side ? lower : upper;
    for (Index place = lane(); place < count; place += TEAM) {
      const double fraction = (place + phase) / count;
      records.write(records.at(slot, place), side,
                    fresh_amounts<Amounts>(ensemble.settings, ensemble.tables, 0, side, slot, fraction));
    }
  }
}

// Adds the rows of the start from `first` to before `end`, to words that were all 0.
INLINE void start_replica(const Settings& settings, const Tables& tables, Words state, u64 replica, Index first,
                          Index end) {
  Ensemble ensemble(settings, tables, state);
  // Both systems have one phase, so they differ only where their expected counts do.
  Block<u64> phases = start_phases(replica, settings.seed);
  const i64 phase = phases.low >> (64 - START_BITS), signed_phase = phases.high >> (64 - START_BITS);
  for (Index index = first; index < end; index++) {
    const i64* row = tables.start + index * (1 + FORMS);
    const i64 upper = start_count(row, Form::of(PLUS), phase), lower = start_count(row, Form::of(MINUS), phase);
    if (COMPONENTS) fill_records(ensemble, row[0], upper, lower, uniform(phases.high + row[0] * 0x9e3779b97f4a7c15));
    const i64 shared = METHOD == INDEPENDENT ? 0 : smaller(upper, lower);
    KEEP_ROLLED
    for (int label = 0; label < LABELS; label++) {
      i64 count = Label{label}.is_shared() ? shared : (Label{label}.side() == PLUS ? upper : lower) - shared;
      if (METHOD == TANGENT && !Label{label}.is_shared()) {
        const i64 slope = start_count(row, Form::slope(Label{label}.pair()), signed_phase);
        count = larger(Label{label}.side() == PLUS ? slope : -slope, 0ll);
      }
      add_to_start(ensemble, {label}, row[0], count);
    }
  }
  ensemble.put_away();
  if (SPAWNERS)
    state.set(SPAWN_WAIT, as_bits(larger(settings.spawn_burst * spawn_phase(replica, settings.seed), LEAST_WAIT)));
}
