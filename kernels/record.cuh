// Adds a replica's state at an output time to the tallies.
#pragma once
#include "ensemble.cuh"
#include "random.cuh"

INLINE void accumulate_square(i64* halves, i64 count) {
  const u64 square = count * count;
  accumulate(halves, square & LOW_HALF), accumulate(halves + 1, square >> 32);
}

INLINE void record_size(const Ensemble& ensemble, const Tallies& tallies, i64 index, i64 output, i64 size) {
  const Settings& settings = ensemble.settings;
  const i64 observables = settings.observables, shared = ensemble.count(SHARED, size);
  for (int pair = 0; pair < PAIRS; pair++) {
    const i64 plus = ensemble.count(PLUS + 2 * pair, size), minus = ensemble.count(MINUS + 2 * pair, size);
    if (METHOD == TANGENT && (plus | minus) >= COUNT_LIMIT) {
      ensemble.state[STATUS] = OUT_OF_RANGE;
      return;
    }
    const i64 upper = shared + (METHOD == TANGENT ? 0 : plus), lower = shared + (METHOD == TANGENT ? 0 : minus);
    i64* sums = tallies.sums + ((output * PAIRS + pair) * settings.dense + size) * COLUMNS;
    accumulate(sums + SUM_SHARED, shared), accumulate(sums + SUM_PLUS, plus), accumulate(sums + SUM_MINUS, minus);
    accumulate(sums + NONZERO, METHOD == PLAIN ? shared != 0 : plus != minus);
    accumulate_square(sums + DIFFERENCE_SQUARED, plus - minus);
    accumulate_square(sums + UPPER_SQUARED, upper), accumulate_square(sums + LOWER_SQUARED, lower);

    double* values = tallies.values + ((index * settings.outputs + output) * PAIRS + pair) * 3 * observables;
    for (i64 i = 0; i < observables; i++) {
      const double f = tallies.observed[size * observables + i];
      values[i] += f * double(plus - minus);
      values[observables + i] += f * double(upper), values[2 * observables + i] += f * double(lower);
    }
  }
}

// Large sizes are too many to have a row of the tally each, and too few per replica to need one.
// They go on a list that the host empties. If it is full, the replica waits for the next launch.
INLINE bool list_large_sizes(const Ensemble& ensemble, const Tallies& tallies, i64 index, i64 output) {
  constexpr int WIDTH = LISTED_COUNTS + LABELS;
  const Settings& settings = ensemble.settings;
  const i64 rows = ensemble.state[BORROWED_LIVE];
  if (!rows) return true;
  i64 row = fetch_add(tallies.report + LISTED_ROWS, rows);
  if (row + rows > settings.listed_capacity) {
    for (; row < settings.listed_capacity; row++) tallies.listed[row * WIDTH + LISTED_SIZE] = 0;
    return false;
  }
  for (i64 slot = settings.dense; slot < ensemble.slots_in_use(); slot++) {
    if (ensemble.is_empty(slot)) continue;
    i64* entry = tallies.listed + row++ * WIDTH;
    entry[LISTED_REPLICA] = index, entry[LISTED_OUTPUT] = output, entry[LISTED_SIZE] = ensemble.size_in(slot);
    for (int label = 0; label < LABELS; label++) entry[LISTED_COUNTS + label] = ensemble.count(label, slot);
  }
  return true;
}

// `index` is the replica's place in its batch.
INLINE void record_replica(const Ensemble& ensemble, const Tallies& tallies, i64 index) {
  const Settings& settings = ensemble.settings;
  const Words state = ensemble.state;
  const i64 output = state[OUTPUT];
  if (!list_large_sizes(ensemble, tallies, index, output)) return;
  const bool is_last = output + 1 == settings.outputs;
  state[STATUS] = is_last ? FINISHED : RUNNING;
  state[OUTPUT] += !is_last;

  // Gathering the occupied sizes in a mask spares a branch for each empty one.
  for (i64 base = 0; base < settings.dense; base += 32) {
    u32 occupied = 0;
    for (int i = 0; i < smaller(32ll, settings.dense - base); i++) occupied |= u32(!ensemble.is_empty(base + i)) << i;
    for (; occupied; occupied &= occupied - 1)
      record_size(ensemble, tallies, index, output, base + trailing_zeros(occupied));
  }
  for (int kind = 0; kind < EVENT_KINDS; kind++) {
    accumulate(tallies.events + output * EVENT_KINDS + kind, state[EVENTS + kind]);
    if (kind >= REJECTED_SAME) state[REJECTIONS] += state[EVENTS + kind];
    state[EVENTS + kind] = 0;
  }
  accumulate(tallies.report + FINISHED_REPLICAS, state[STATUS] == FINISHED);
}
