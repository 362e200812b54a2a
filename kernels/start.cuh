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
INLINE void fill_records(Ensemble& ensemble, StartPart part, Index slot, i64 upper, i64 lower, double phase) {
  Records records = ensemble.records();
  const i64 longer = larger(upper, lower), first = smaller(part.first_place, longer);
  if (!records.resize(slot, first, smaller(part.end_place, longer))) {
    ensemble.status = OUT_OF_PAGES;
    return;
  }
  KEEP_ROLLED
  for (int side = 0; side < SIDES; side++) {
    const i64 count = side ? lower : upper;
    for (Index place = first + lane(); place < smaller(part.end_place, count); place += TEAM) {
      const double fraction = (place + phase) / count;
      records.write(records.at(slot, place), side,
                    fresh_amounts<Amounts>(ensemble.settings, ensemble.tables, 0, side, slot, fraction));
    }
  }
}

// Adds a part of the start, to words that were all 0 before the first.
INLINE void start_replica(const Settings& settings, const Tables& tables, Words state, u64 replica, StartPart part) {
  Ensemble ensemble(settings, tables, state);
  // Both systems have one phase, so they differ only where their expected counts do.
  Block<u64> phases = start_phases(replica, settings.seed);
  const i64 phase = phases.low >> (64 - START_BITS), signed_phase = phases.high >> (64 - START_BITS);
  for (Index index = part.first_row; index < part.end_row; index++) {
    const i64* row = tables.start + index * (1 + FORMS);
    const i64 upper = start_count(row, Form::of(PLUS), phase), lower = start_count(row, Form::of(MINUS), phase);
    if (COMPONENTS && ensemble.status == RUNNING)
      fill_records(ensemble, part, row[0], upper, lower, uniform(phases.high + row[0] * GOLDEN_STEP));
    if (part.first_place) continue;  // an earlier part has counted this row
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
