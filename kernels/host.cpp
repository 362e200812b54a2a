// The CPU's entry point. A thread runs its replicas one after another in the same words, which stay in cache.
#include "record.cuh"
#include "replica.cuh"
#include "rescale.cuh"
#include "start.cuh"

// The event loop is a function of its own, so that it has the registers to itself. Its copies of the
// settings and tables cannot alias the words.
RARE void advance(Settings settings, Tables tables, Words state, Stream& stream, u64 replica, i64 budget) {
  advance_replica(settings, tables, state, stream, replica, budget);
}

// Goes on with the first unfinished replica. Returns after about `budget` attempts, at a fault,
// or when the list of large sizes is full. `is_started` says whether `words` hold that replica yet.
extern "C" __attribute__((visibility("default"))) void run_replicas(const Settings* shared_settings,
                                                                    const Tables* shared_tables,
                                                                    const Tallies* shared_tallies, i64* words,
                                                                    i64* is_started, i64 budget) {
  Settings settings = *shared_settings;
  Tables tables = *shared_tables;
  Tallies tallies = *shared_tallies;
  Words state = {words};
  const Index walk_budget = budget * RECORDS_PER_ATTEMPT;

  for (i64 index; (index = tallies.report[FINISHED_REPLICAS]) < settings.replicas && budget > 0;) {
    const u64 replica = settings.first_replica + index;
    if (!*is_started) {
      __builtin_memset(words, 0, settings.replica_words * sizeof(i64));
      start_replica(settings, tables, state, replica, {0, settings.start_sizes, 0, ALL_PLACES});
      budget -= settings.replica_words / 64 + settings.start_sizes / 4;
    }
    Stream stream(replica, settings.seed, state[ATTEMPTS]);
    while (budget > 0 && state[STATUS] < FINISHED) {
      const i64 before = state[ATTEMPTS];
      if (state[STATUS] == RUNNING) advance(settings, tables, state, stream, replica, budget);
      budget -= state[ATTEMPTS] - before;
      if (WEIGHTED && state[STATUS] == RESCALING) {
        rescale_replica(settings, tables, tallies.report, state, replica, walk_budget);
        if (state[STATUS] == RESCALING) budget = 0;
      }
      if (HAS_PASSES && state[STATUS] == PASSING) {
        budget -= pass_replica(settings, tables, tallies.report, state, replica, walk_budget) / RECORDS_PER_ATTEMPT;
        if (state[STATUS] == PASSING) budget = 0;
      }
      if (state[STATUS] != DUE) continue;
      record_replica(settings, tables, tallies, state, index, walk_budget);
      budget = state[STATUS] == DUE ? 0 : budget - 1 - settings.dense / 16;
    }
    *is_started = state[STATUS] != FINISHED;
    report_replica(settings, tables, tallies.report, state, index);
    if (*is_started) return;
  }
}
