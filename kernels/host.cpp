// The CPU's entry point. A thread runs its replicas one after another in the same words, which stay in cache.
#include "record.cuh"
#include "replica.cuh"

// Goes on with the first unfinished replica. Returns after about `budget` attempts, at a fault,
// or when the list of large sizes is full. `is_started` says whether `words` hold that replica yet.
extern "C" __attribute__((visibility("default"))) void run_replicas(
    const Settings* shared_settings, const Tables* shared_tables, const Tallies* shared_tallies, const i64* start,
    i64* words, i64* is_started, i64 budget) {
  // Local copies cannot alias the words, so the compiler may keep them in registers.
  Settings settings = *shared_settings;
  Tables tables = *shared_tables;
  Tallies tallies = *shared_tallies;
  Ensemble ensemble = {settings, tables, {words}};
  const Words state = ensemble.state;

  for (i64 index; (index = tallies.report[FINISHED_REPLICAS]) < settings.replicas && budget > 0;) {
    const u64 replica = settings.first_replica + index;
    if (!*is_started) {
      __builtin_memset(words, 0, settings.replica_words * sizeof(i64));
      start_replica(ensemble, start, replica);
      budget -= settings.replica_words / 64;
    }
    Stream stream(replica, settings.seed, state[ATTEMPTS]);
    while (budget > 0 && state[STATUS] < FINISHED) {
      const i64 before = state[ATTEMPTS];
      if (state[STATUS] == RUNNING) advance_replica(ensemble, stream, replica, budget);
      budget -= state[ATTEMPTS] - before;
      if (state[STATUS] != DUE) continue;
      record_replica(ensemble, tallies, index);
      budget = state[STATUS] == DUE ? 0 : budget - 1 - settings.dense / 16;
    }
    *is_started = state[STATUS] != FINISHED;
    report_replica(ensemble, tallies.report, index);
    if (*is_started) return;
  }
}
