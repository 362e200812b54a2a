// The life of a replica: its start, and the event loop.
#pragma once
#include "events.cuh"

// The replica's words must be zero. `start` holds a size and a count for each start size.
INLINE void start_replica(const Ensemble& ensemble, const i64* start, u64 replica) {
  const Settings& settings = ensemble.settings;
  for (i64 row = 0; row < settings.start_sizes; row++) {
    const i64 size = start[2 * row], count = start[2 * row + 1], slot = ensemble.slot_for(size);
    if (METHOD == INDEPENDENT) ensemble.change(PLUS, slot, size, count), ensemble.change(MINUS, slot, size, count);
    else ensemble.change(SHARED, slot, size, count);
  }
  if (SOURCES) ensemble.state[SOURCE_WAIT] = as_bits(settings.source_burst * source_phase(replica, settings.seed));
}

// Make at most `budget` attempts, stopping short of the first that falls after the next output time.
// That attempt is made afresh from the same numbers later, so output times do not alter the path.
INLINE void advance_replica(const Ensemble& ensemble, Stream& stream, u64 replica, i64 budget) {
  const Settings& settings = ensemble.settings;
  const Words state = ensemble.state;
  const double until = ensemble.tables.times[state[OUTPUT]];
  SourceSequence sources(replica, settings.seed);
  double clock = as_real(state[CLOCK]), source_wait = as_real(state[SOURCE_WAIT]);
  u64 attempts = state[ATTEMPTS];
  i64 idle = state[IDLE];

  for (const u64 last = attempts + budget; attempts < last && state[STATUS] == RUNNING; attempts++) {
    if (idle == IDLE_LIMIT && !can_change(ensemble)) {
      state[STATUS] = DUE;
      break;
    }
    // Sources come in bursts, evenly spaced in their integrated rate. Other waits have no memory, so are redrawn.
    RunningRates<PAIRS> feeds = source_rates(ensemble);
    bool is_source = SOURCES && source_wait <= 0;
    Event event = SOURCE;
    if (!is_source) {
      Draws draws = stream.at(attempts);
      RunningRates<CHANNELS> rates = channel_rates(ensemble);
      is_source = SOURCES && source_wait * rates.total() < draws.wait * feeds.total();
      const double wait = is_source ? source_wait / feeds.total() : draws.wait / rates.total();
      const double next = clock + wait * settings.pair_time;
      if (!(next <= until)) {
        state[STATUS] = DUE;
        break;
      }
      clock = next;
      if (SOURCES) source_wait -= wait * feeds.total();
      if (!is_source) event = attempt(ensemble, rates, draws);
    }
    if (is_source) {
      const i64 count = ++state[SOURCE_COUNT];
      event = attempt_source(ensemble, feeds, sources.at(count));
      source_wait = count & (settings.source_burst - 1) ? 0 : settings.source_burst;
    }
    state[EVENTS + event]++;
    idle = event >= REJECTED_SAME ? idle + 1 : 0;
  }
  state[CLOCK] = as_bits(clock), state[SOURCE_WAIT] = as_bits(source_wait);
  state[ATTEMPTS] = attempts, state[IDLE] = idle;
}

// Tell the host of a fault, and how far the replica has come.
INLINE void report_replica(const Ensemble& ensemble, i64* report, i64 index) {
  const Settings& settings = ensemble.settings;
  const Words state = ensemble.state;
  if (state[STATUS] > FINISHED) report[FAULTY_REPLICA] = index + 1;
  i64 rejections = state[REJECTIONS];
  for (int kind = REJECTED_SAME; kind < EVENT_KINDS; kind++) rejections += state[EVENTS + kind];
  accumulate(report + TOTAL_ATTEMPTS, state[ATTEMPTS]);
  accumulate(report + TOTAL_REJECTIONS, rejections);
  // The share of all merges that is done, were the kernel constant.
  const float merges = METHOD == TANGENT ? 0 : (state[ATTEMPTS] - rejections) / (METHOD == INDEPENDENT ? 2 : 1);
  const float merged = smaller(merges / settings.particles, .9f);
  const double end = ensemble.tables.times[settings.outputs - 1];
  const float elapsed = state[STATUS] == FINISHED || end == 0 ? 1 : as_real(state[CLOCK]) / end;
  accumulate(report + PROGRESS, i64((merged + elapsed * (1 - merged)) * PROGRESS_UNIT));
}
