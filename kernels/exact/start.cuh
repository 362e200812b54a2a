// A replica's first state, by systematic sampling of exact sizes. The mean of every count is exact, and rare large
// particles are not lost.
#pragma once
#include "exact/entering.cuh"

INLINE void start_variables(const Shared& shared) {
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    Array<double, VARIABLES> starts;
    variable_starts(starts, shared.constants<double>(side));
    UNROLL
    for (int variable = 0; variable < VARIABLES; variable++)
      shared.set(Shared::feedback(side, variable), starts[variable]);
  }
}

// Adds the particles at some places, to words that were all 0 before the first.
INLINE void start_replica(const Settings& settings, const Tables& tables, Words state, u64 replica, StartPart part) {
  Shared shared = {settings, tables, state};
  if (part.first_place == 0) start_variables(shared);
  Ensemble ensemble(settings, tables, state);
  Block<u64> phases = start_phases(replica, settings.seed);
  const double total = Entry::total(tables, 0), phase = uniform(phases.low);
  for (i64 index = part.first_place; index < part.end_place && index + phase < total; index++) {
    if (ensemble.status != RUNNING) break;
    Entry entry(shared, 0, index + phase);
    const double level = uniform(phases.high + index * GOLDEN_STEP);
    Product product = {};
    UNROLL
    for (int side = 0; side < SIDES; side++)
      if (level < entry.chance(side)) product.set(side, entry.record(side, 0, ensemble.status));
    place(ensemble, product, true);
  }
  ensemble.put_away();
}
