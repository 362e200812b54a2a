// A pass over all of a replica's records. It goes in stages, any of which can pause for the next launch.
// See planning/exact/passes.py.
#pragma once
#include "exact/implicit.cuh"
#include "exact/rebucket.cuh"
#include "exact/relaxation.cuh"

// The pass at which the event loop must stop, if one is due before the next output.
struct NextPass {
  bool is_due;
  double time;

  INLINE NextPass(const Tables& tables, Words state)
      : is_due(HAS_PASSES && state[Shared::NEXT_PASS] < tables.passes_before[state[OUTPUT]]),
        time(is_due ? tables.pass_times[state[Shared::NEXT_PASS]] : 0) {}
};

// The rate scales with the factors that the last pass has evaluated. Both systems lie under the greater.
class HeldScales {
  double factors[LAWS], scales[LAWS];

 public:
  INLINE explicit HeldScales(Words state) {
    UNROLL
    for (int law = 0; law < LAWS; law++) {
      if (!RateLaw{law}.is_held()) continue;
      factors[law] = larger(as_real(state[Shared::held(0, law)]), as_real(state[Shared::held(SIDES - 1, law)]));
    }
  }

  INLINE const double* times(const double* rate_scales) {
    if (!HELD_LAWS) return rate_scales;
    UNROLL
    for (int law = 0; law < LAWS; law++)
      scales[law] = RateLaw{law}.is_held() ? rate_scales[law] * factors[law] : rate_scales[law];
    return scales;
  }
};

// The second round gives a step its second order. A drift has the sums of the round before, and so needs one more.
constexpr int LEAST_ROUNDS = DRIFTS_USE_SUMS ? 3 : 2, MOST_ROUNDS = 8;

// A step that does not settle, or that leaves a vapour below 0, is tried again with a smaller share of the pass.
constexpr double AFTER_FAILURE = 0.25, AFTER_SUCCESS = 2;
// After so many, the rest is one step. The iteration need never settle on a rate that jumps.
constexpr int MOST_FAILURES = 32;
constexpr double CLEARLY_NEGATIVE = 1e-3;  // of a vapour's scale

// One system's part of a pass.
class SidePass {
  enum Stage { UPDATING, ITERATING, APPLYING };
  enum Word { STAGE = Shared::NEXT_PASS + 1, ROUNDS, FAILURES, SHARE, REMAINING };

  Shared shared;
  Census census;
  Walk& walk;
  int side;
  double at, begin, end;

  INLINE Step step() const {
    const double share = shared[SHARE], length = end - begin;
    return {side, share, length, end - (shared[REMAINING] - share / 2) * length};
  }

  INLINE bool stop(Fault fault, double time) const {
    note_fault(shared.state, fault, time);
    shared.state.set(STATUS, BAD_STATE);
    return false;
  }

  INLINE void try_step(double share) const {
    const bool is_forced = shared.state[FAILURES] >= MOST_FAILURES;
    shared.set(SHARE, is_forced ? shared[REMAINING] : smaller(share, shared[REMAINING]));
    begin_step(shared, step());
    for (int sum = 0; sum < FEEDBACK_SUMS; sum++)
      shared.set(KEPT_SUMS_AT + sum, shared[Shared::feedback(side, VARIABLES + sum)]);
    shared.state.set(ROUNDS, 0);
    shared.state.set(STAGE, ITERATING);
  }

  // Each of the stages returns false at a pause or a fault.
  INLINE bool update() {
    Conditions<PassReals> conditions = shared.conditions<PassReals>(side);
    Array<double, PASS_TERMS> terms;
    pass_terms(begin, shared.conditions<double>(side).feedback, terms, shared.constants<double>(side));
    auto visit = [&](const Batch<PassReals>& batch) INLINE_LAMBDA {
      Record<PassReals> record = batch.records(side);
      Fault fault = relax(record, at, conditions, batch.exists);
      if (UNLIKELY(fault.is_found)) return stop(fault, at);
      if (RELAXING) batch.save(side, UPDATED, record.field(UPDATED));
      UNROLL
      for (int i = 0; i < RELAXING; i++) batch.save(side, relaxing_field(i), record.of[relaxing_field(i)]);
      add_feedback_sums(batch, record, weight_in_pass(record, record.size(), conditions.constants), terms,
                        conditions.constants);
      return true;
    };
    if ((RELAXING || FEEDBACK_SUMS) && !sweep<PassReals>(census, walk, visit)) return false;
    take_feedback_sums(shared, side);
    for (int variable = 0; variable < VARIABLES; variable++)
      shared.set(unknown(SCALE, variable), fabs(shared[Shared::feedback(side, variable)]));
    shared.state.set(FAILURES, 0);
    shared.set(REMAINING, DRIFTS || VARIABLES ? 1 : 0);
    try_step(1);
    return true;
  }

  template <bool IS_FIRST> INLINE bool correct_all() {
    Step present = step();
    Round round(shared, present);
    Constants<PassReals> constants = shared.constants<PassReals>(side);
    return sweep<PassReals>(census, walk, [&](const Batch<PassReals>& batch) INLINE_LAMBDA {
      correct<IS_FIRST>(batch, present, round, constants);
      return true;
    });
  }

  // The first vapour that the step would leave below 0, by more than this share of its scale; or -1.
  INLINE int negative_vapour(double allowed) const {
    for (int drift = 0; drift < DRIFTS; drift++) {
      const int vapour = drift_vapour(drift);
      if (vapour < 0) continue;
      const double before = shared[Shared::feedback(side, vapour)];
      const double scale = shared[unknown(SCALE, vapour)] + fabs(shared[unknown(OWN_CHANGE, vapour)]);
      if (before + shared[unknown(VARIABLE_CHANGE, vapour)] < smaller(before, 0.0) - allowed * scale) return vapour;
    }
    return -1;
  }

  INLINE bool iterate() {
    const int rounds = shared.state[ROUNDS] + 1;
    if ((DRIFTS || FEEDBACK_SUMS) && !(rounds == 1 ? correct_all<true>() : correct_all<false>())) return false;
    RoundEnd round = solve_variables(shared, step(), rounds == 1);
    shared.state.set(ROUNDS, rounds);
    const bool is_forced = shared.state[FAILURES] >= MOST_FAILURES;
    const double step_begin = end - shared[REMAINING] * (end - begin);
    // Only the first round's rates belong to a state that the system really has.
    if (round.fault.is_found && rounds == 1) return stop(round.fault, step_begin);
    if (round.runaway.is_found) round.fault = round.runaway;
    if (round.fault.is_found && is_forced) return stop(round.fault, step_begin);
    const bool is_settled = round.is_settled && rounds >= LEAST_ROUNDS;
    if (!round.fault.is_found && !is_settled && rounds < MOST_ROUNDS) return true;

    const int vapour = negative_vapour(is_forced ? CLEARLY_NEGATIVE : NEGLIGIBLE);
    if (is_forced && vapour >= 0) return stop(Fault::of(NEGATIVE_VAPOUR, vapour), step_begin);
    if (is_forced || (is_settled && vapour < 0 && !round.fault.is_found)) {
      shared.state.set(STAGE, APPLYING);
    } else {
      shared.state.set(FAILURES, shared.state[FAILURES] + 1);
      for (int sum = 0; sum < FEEDBACK_SUMS; sum++)
        shared.set(Shared::feedback(side, VARIABLES + sum), shared[KEPT_SUMS_AT + sum]);
      try_step(AFTER_FAILURE * shared[SHARE]);
    }
    return true;
  }

  INLINE bool apply_all(u64 phase) {
    Step present = step();
    const double remaining = shared[REMAINING] - present.share;
    Step at_end = {side, present.share, present.pass_length, end - remaining * present.pass_length};
    Round round(shared, at_end);
    auto visit = [&](const Batch<PassReals>& batch) INLINE_LAMBDA {
      apply(batch, shared, present, !(remaining > 0), round, phase);
      return true;
    };
    if ((DRIFTS || FEEDBACK_SUMS) && !sweep<PassReals>(census, walk, visit)) return false;
    end_step(shared, present);
    shared.set(REMAINING, remaining);
    if (remaining > 0) try_step(AFTER_SUCCESS * present.share);
    return true;
  }

  INLINE bool hold_factors() const {
    Conditions<double> conditions = shared.conditions<double>(side);
    double factors[LAWS] = {};
    held_factors(end, conditions.feedback, factors, conditions.constants);
    UNROLL
    for (int law = 0; law < LAWS; law++) {
      if (!RateLaw{law}.is_held()) continue;
      if (!(factors[law] >= 0 && is_finite(factors[law]))) return stop(Fault::of(UNUSABLE_RATE, law), end);
      shared.set(Shared::held(side, law), factors[law]);
    }
    return true;
  }

 public:
  INLINE SidePass(const Shared& shared, Walk& walk, i64 pass)
      : shared(shared),
        census{{shared.settings, shared.tables, shared.state}},
        walk(walk),
        side(walk.side),
        at(shared.tables.pass_times[pass]),
        begin(shared[PASS_CLOCKS_AT + side]),
        end(shared.tables.pass_ends[pass * SIDES + side]) {}

  // False at a pause or a fault.
  INLINE bool run(u64 phase) {
    if (end < 0) return true;  // only the other system has this pass
    if (shared.state[STAGE] == UPDATING && !update()) return false;
    while (shared[REMAINING] > 0)
      if (!(shared.state[STAGE] == ITERATING ? iterate() : apply_all(phase))) return false;
    shared.state.set(STAGE, UPDATING);
    shared.set(PASS_CLOCKS_AT + side, end);
    return hold_factors();
  }
};

// Returns the records that it has gone through. The replica stays PASSING if it has more than `budget` of them.
RARE Index pass_replica(Settings settings, Tables tables, i64* report, Words state, u64 replica, Index budget) {
  Shared shared = {settings, tables, state};
  Walk walk(settings, state, budget);
  const i64 pass = state[Shared::NEXT_PASS];
  const u64 phase = rounding_phases(pass, replica, settings.seed).high;
  KEEP_ROLLED
  for (; walk.side < SIDES; walk.side++) {
    if (SidePass(shared, walk, pass).run(phase)) continue;
    walk.pause(report);
    return walk.spent;
  }
  meet();
  Ensemble ensemble(settings, tables, state);
  if (!DRIFTS || rebucket(ensemble, walk)) {
    walk.finish(report);
    state.set(Shared::NEXT_PASS, pass + 1);
    ensemble.status = RUNNING;
  } else {
    walk.pause(report);
  }
  ensemble.put_away();
  return walk.spent;
}
