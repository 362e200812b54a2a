// What every replica adds to the tallies at an output time, and its report to the host.
#pragma once
#include "ensemble.cuh"
#include "random.cuh"

// One size's count in each system, and their difference. Both systems of the tangent method are its base.
struct Counted {
  i64 shared, plus, minus;
  INLINE Counted(const Census& census, int pair, Index slot)
      : shared(census.count(Label::shared(), slot)),
        plus(census.count(Label::of(pair, PLUS), slot)),
        minus(census.count(Label::of(pair, MINUS), slot)) {}
  INLINE Counted(i64 shared, i64 plus, i64 minus) : shared(shared), plus(plus), minus(minus) {}
  INLINE i64 upper() const { return shared + (METHOD == TANGENT ? 0 : plus); }
  INLINE i64 lower() const { return shared + (METHOD == TANGENT ? 0 : minus); }
};

// One replica's observables at one time.
struct Values {
  double* first;
  Index columns;
  INLINE double& at(int pair, Part part, Index column) const { return first[(pair * PARTS + part) * columns + column]; }
};

INLINE void accumulate_square(i64* halves, i64 count) {
  const u64 square = count * count;
  accumulate(halves, square & LOW_HALF);
  accumulate(halves + 1, square >> 32);
}

// Adds to one row of the tally of counts by size.
INLINE void add_counts(i64* sums, Counted counted) {
  accumulate(sums + SUM_SHARED, counted.shared);
  accumulate(sums + SUM_PLUS, counted.plus);
  accumulate(sums + SUM_MINUS, counted.minus);
  accumulate(sums + NONZERO, METHOD == PLAIN ? counted.shared != 0 : counted.plus != counted.minus);
  accumulate_square(sums + DIFFERENCE_SQUARED, counted.plus - counted.minus);
  accumulate_square(sums + UPPER_SQUARED, counted.upper());
  // With these squares the host can find the covariance of the tangent method's base and its signed count.
  const i64 base_less_signed = counted.shared - (counted.plus - counted.minus);
  accumulate_square(sums + LOWER_SQUARED, TALLIES_COVARIANCE ? base_less_signed : counted.lower());
}

// Adds to a replica's own counts, if the run keeps them. With one kept slot, that takes all sizes.
INLINE void keep_count(const Settings& settings, const Tallies& tallies, i64 index, i64 output, i64 slot, int label,
                       i64 count) {
  const i64 row = (index * settings.outputs + output) * settings.kept_slots + smaller(slot, settings.kept_slots - 1);
  accumulate(tallies.kept + row * LABELS + label, count);
}

INLINE void record_accounts(const Census& census, Values values) {
  constexpr int ENTRIES = ACCOUNTED * ACCOUNT_ENTRIES;
  const Words state = census.sizes.state;
  for (int pair = 0; pair < PAIRS; pair++) {
    for (int entry = 0; entry < ENTRIES; entry++) {
      const Index column = census.sizes.settings.accounts_column + entry;
      if (!owns(column)) continue;
      const double shared = as_real(state[ACCOUNTS_AT + entry]);
      const double plus = as_real(state[ACCOUNTS_AT + Label::of(pair, PLUS).index * ENTRIES + entry]);
      const double minus = as_real(state[ACCOUNTS_AT + Label::of(pair, MINUS).index * ENTRIES + entry]);
      values.at(pair, DIFFERENCE, column) = plus - minus;
      values.at(pair, UPPER, column) = METHOD == TANGENT ? shared : shared + plus;
      values.at(pair, LOWER, column) = METHOD == TANGENT ? shared : shared + minus;
    }
  }
}

// Tallies the events, and turns to the next output time. `fits` says whether the squares of all counts have fitted.
INLINE void finish_output(const Settings& settings, const Tallies& tallies, Words state, bool fits) {
  const i64 output = state[OUTPUT];
  state.set(REJECTIONS, state[REJECTIONS] + state[EVENTS + REJECTED_SAME] + state[EVENTS + REJECTED_FIRST] +
                            state[EVENTS + REJECTED_RATE]);
  for (int kind = lane(); kind < EVENT_KINDS; kind += TEAM) {
    accumulate(tallies.events + output * EVENT_KINDS + kind, state[EVENTS + kind]);
    state.own(EVENTS + kind) = 0;
  }
  const bool is_last = output + 1 == settings.outputs;
  state.set(STATUS, vote(!fits) ? OUT_OF_RANGE : is_last ? FINISHED : RUNNING);
  state.set(OUTPUT, output + !is_last);
  if (is_leader()) accumulate(tallies.report + FINISHED_REPLICAS, state[STATUS] == FINISHED);
}

// Tell the host of a fault, and how far the replica has come.
INLINE void report_replica(const Settings& settings, const Tables& tables, i64* report, Words state, i64 index) {
  if (!is_leader()) return;
  if (state[STATUS] > FINISHED) keep_largest(report + FAULTY_REPLICA, index + 1);
  i64 rejections = state[REJECTIONS];
  for (int kind = REJECTED_SAME; kind <= REJECTED_RATE; kind++) rejections += state[EVENTS + kind];
  accumulate(report + TOTAL_ATTEMPTS, state[ATTEMPTS]);
  accumulate(report + TOTAL_REJECTIONS, rejections);
  // The share of all merges that is done, were the kernel constant.
  const float merges =
      METHOD == TANGENT || ACCOUNTED || WEIGHTED ? 0 : (state[ATTEMPTS] - rejections) / (METHOD == INDEPENDENT ? 2 : 1);
  const float merged = smaller(merges / settings.particles, .9f);
  const double end = tables.times[settings.outputs - 1];
  const float elapsed = state[STATUS] == FINISHED || end == 0 ? 1 : as_real(state[CLOCK]) / end;
  accumulate(report + PROGRESS, i64((merged + elapsed * (1 - merged)) * PROGRESS_UNIT));
}
