// A walk over all of a replica's records takes a time in proportion to N. So it pauses when its budget is spent, and
// goes on in the next launch.
#pragma once
#include "amounts.cuh"

struct Walk {
  const Settings& settings;
  Words state;
  Index slot, side, step;  // where it has come to
  Index budget, spent;     // in records of one lane

  // From where the last one paused, or else from the beginning.
  INLINE Walk(const Settings& settings, Words state, Index budget)
      : settings(settings),
        state(state),
        slot(FIELDS ? state[word(WALK_SLOT)] : 0),
        side(FIELDS ? state[word(WALK_SIDE)] : 0),
        step(FIELDS ? state[word(WALK_STEP)] : 0),
        budget(budget),
        spent(0) {}

  INLINE bool is_spent() const { return spent >= budget; }

  INLINE void pause(i64* report) const {
    if (!FIELDS) return;
    state.set(word(WALK_SLOT), slot);
    state.set(word(WALK_SIDE), side);
    state.set(word(WALK_STEP), step);
    if (is_leader()) accumulate(report + WALKED_RECORDS, spent);
  }

  INLINE void finish(i64* report) {
    slot = side = step = 0;
    pause(report);
  }

  // This lane's sum of a quantity over its class. Registers would neither outlast a pause nor take an index.
  INLINE i64& class_sum(int of_side, Index quantity) const {
    return state.own(word(WALK_SUMS) + (of_side * QUANTITIES + quantity) * TEAM + lane());
  }

 private:
  INLINE Index word(WalkWord which) const { return Index(settings.walk_at) + which; }
};
