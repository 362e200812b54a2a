// One implicit step of one system's drifts and variables together, by rounds of Newton's iteration. A round goes
// through the records, and then solves for the variables from sums over them. See planning/exact/implicit.py.
#pragma once
#include "exact/drifts.cuh"

constexpr double SETTLED = 0.03;     // the corrections as a share of the changes, below which the iteration ends
constexpr double NEGLIGIBLE = 1e-6;  // a change of a size or of a variable, relative to it

// The sums over records. The slopes are those of each drift's gain by the driver of each drift.
constexpr int GAINS_SUM = 0, SINKS_SUM = DRIFTS, SLOPES_SUM = 2 * DRIFTS, UNSETTLED_SUM = SLOPES_SUM + DRIFTS * DRIFTS;
constexpr int VANISHED_SUM = SINKS_SUM;  // once the iteration has ended
constexpr int FEEDBACK_SUM = UNSETTLED_SUM + 1;
static_assert(FEEDBACK_SUM + FEEDBACK_SUMS == PARTIAL_SUMS);

// What a step keeps of each variable.
enum Unknown { VARIABLE_CHANGE, OWN_CHANGE, LAST_STEP, VARIABLE_SLOWNESS, SCALE, UNKNOWN_WORDS };
INLINE Index unknown(Unknown kind, int variable) { return NEWTON_AT + variable * UNKNOWN_WORDS + kind; }
// How fast the variable relaxed in the last step, which serves the next one's first round.
INLINE Index relaxation_rate(int side, int variable) { return RELAXATION_RATES_AT + side * VARIABLES + variable; }

// 2(1 - θ), for a quantity whose rate's slope times the duration is z.
template <class R> INLINE R slowness_of(R z) { return 2.0 / (2.0 - at_most(z, filled<R>(0))); }

// A step takes a share of its pass.
struct Step {
  int side;
  double share, pass_length, middle;

  INLINE double duration() const { return share * pass_length; }
};

// Until a pass ends, a record whose size has changed stands for more or fewer particles than its size says.
template <class R> INLINE R weight_in_pass(Record<R>& record, R size, Constants<R> constants) {
  if (!WEIGHTED) return filled<R>(1);
  return (EXTRA_COPIES >= 0 ? 1.0 + record.field(EXTRA_COPIES) : filled<R>(1)) / lightness_of(size, constants);
}

template <class R>
INLINE void add_feedback_sums(const Batch<R>& batch, const Record<R>& record, R weight, const double* terms,
                              Constants<R> constants) {
  Array<R, FEEDBACK_SUMS> summands;
  summands_of(record.of, terms, summands, constants);
  UNROLL
  for (int sum = 0; sum < FEEDBACK_SUMS; sum++) {
    R summand = select(record.size() > 0.0, weight * summands[sum], filled<R>(0));
    PartialSums{batch.state}.add(FEEDBACK_SUM + sum, batch, summand);
  }
}

INLINE double per_volume(const Shared& shared) { return 1 / (shared.settings.volume * shared.doubling()); }

INLINE void take_feedback_sums(const Shared& shared, int side) {
  for (int sum = 0; sum < FEEDBACK_SUMS; sum++)
    shared.set(Shared::feedback(side, VARIABLES + sum),
               PartialSums{shared.state}.take(FEEDBACK_SUM + sum) * per_volume(shared));
}

// All that is the same for the records of one round.
struct Round {
  Conditions<double> at_point;
  Array<double, VARIABLES> steps, slowness, lags;  // a lag is how far the point falls short of the end
  // A rate need not be defined for a negative vapour, so it is continued from 0 along its slope.
  Array<double, VARIABLES> deficits = {};
  Array<double, PASS_TERMS> terms;

  INLINE Round(const Shared& shared, Step step) : at_point(shared.conditions<double>(step.side)) {
    UNROLL
    for (int variable = 0; variable < VARIABLES; variable++) {
      const double change = shared[unknown(VARIABLE_CHANGE, variable)];
      steps[variable] = shared[unknown(LAST_STEP, variable)];
      slowness[variable] = shared[unknown(VARIABLE_SLOWNESS, variable)];
      lags[variable] = slowness[variable] / 2 * change;
      at_point.feedback[variable] = shared[Shared::feedback(step.side, variable)] + (change - lags[variable]);
    }
    FOR_DRIFTS(drift) {
      const int vapour = index_of(drift_vapour(drift));
      if (drift_vapour(drift) < 0 || !(at_point.feedback[vapour] < 0)) continue;
      deficits[vapour] = at_point.feedback[vapour];
      at_point.feedback[vapour] = 0;
    }
    pass_terms(step.middle, at_point.feedback, terms, at_point.constants);
  }
};

// θ by amount. A slow particle that grows manyfold gets the θ which is exact for a rate that goes as the root of its
// size.
template <class R> INLINE ByAmount<R> thetas_of(const ByAmount<R>& slowness, R size, R gain) {
  R before = lane_sqrt(size), after = lane_sqrt(at_least(size + gain, filled<R>(0)));
  R slow_lag = (0.25 * before + 0.75 * after) / (before + after);
  ByAmount<R> thetas = {};
  FOR_DRIFTING(amount) thetas.of[amount] = 1.0 - slowness.of[amount] * slow_lag;
  return thetas;
}

// Adds how each drift's gain would follow a step of each drift's driver.
template <class R>
INLINE void add_loss_slopes(const Batch<R>& batch, R weight, const ByDrift<R>& forcing, const Response<R>& response,
                            const ByAmount<R>& is_free) {
  PartialSums sums = {batch.state};
  if (HAS_SIMPLE_RESPONSE) {
    FOR_DRIFTS(drift) {
      if (drift_vapour(drift) < 0) continue;
      sums.add(SLOPES_SUM + drift, batch, weight * (response.damping.of[drift_amount(drift)] * forcing.of[drift]));
    }
    return;
  }
  ByDrift<R> driven;  // by a shift of 1
  FOR_DRIFTS(drift) {
    const int amount = drift_amount(drift);
    driven.of[drift] = COUPLES_AMOUNTS ? weight * response.coupling.of[amount] * is_free.of[amount] : filled<R>(0);
    if (SHARES_AMOUNTS) driven.of[drift] = driven.of[drift] * response.shares.of[drift];
  }
  KEEP_ROLLED
  for (int cause = 0; cause < DRIFTS; cause++) {
    if (drift_driver(cause) < 0) continue;
    const int amount = drift_amount(cause);
    R shift = COUPLES_AMOUNTS ? response.leverage.of[amount] * forcing.of[cause] : filled<R>(0);
    R direct = weight * forcing.of[cause];
    FOR_DRIFTS(drift) {
      if (drift_vapour(drift) < 0) continue;
      R slope = driven.of[drift] * shift;
      if (drift_amount(drift) == amount) {
        R share = SHARES_AMOUNTS ? response.shares.of[drift] : filled<R>(1);
        slope = slope + direct * ((double(drift == cause) - share) + share * response.damping.of[amount]);
      }
      sums.add(SLOPES_SUM + cause * DRIFTS + drift, batch, slope);
    }
  }
}

// Corrects the changes of some records as if the variables' were right.
template <bool IS_FIRST, class R>
INLINE void correct(Batch<R> batch, Step step, const Round& round, Constants<R> constants) {
  const int side = step.side;
  Record<R> record = batch.records(side), point = record;
  batch.exists = batch.exists & (record.size() > 0.0);  // an earlier step of the pass may have left nothing of it
  R size = record.size(), weight = weight_in_pass(record, size, constants), duration = filled<R>(step.duration());
  if (DELAY >= 0) duration = step.share * at_least(step.pass_length + record.field(DELAY) / size, filled<R>(0));
  ByDrift<R> changes = {}, drivers = {};
  ByAmount<R> gains = {}, slowness = {}, thetas = {};
  if (!IS_FIRST && DRIFTS) {
    changes = changes_so_far(batch, side, record, round.steps);
    gains = by_amount(changes);
    FOR_DRIFTS(drift) slowness.of[drift_amount(drift)] = batch.load(side, scratch(SLOWNESS, drift));
    thetas = thetas_of(slowness, size, total_of(gains));
    FOR_DRIFTING(a) point.of[a] = at_least(record.of[a] + thetas.of[a] * gains.of[a], filled<R>(0));
    point.let_area_follow(point.size() / size);
  }
  add_feedback_sums(batch, point, weight, round.terms, constants);
  if (!DRIFTS) return;

  FOR_DRIFTS(drift) drivers.of[drift] = filled<R>(round.at_point.feedback[index_of(drift_driver(drift))]);
  DriftValues<R> values(point, drivers, duration, size, round.terms, constants);
  if (IS_FIRST) {
    ByAmount<R> own = by_amount(values.own_slopes);
    FOR_DRIFTING(a) {
      slowness.of[a] = slowness_of(own.of[a]);
      thetas.of[a] = 1.0 - 0.5 * slowness.of[a];
    }
    FOR_DRIFTS(drift) batch.save(side, scratch(SLOWNESS, drift), slowness.of[drift_amount(drift)]);
  }
  ByDrift<R> residuals;
  FOR_DRIFTS(drift) {
    residuals.of[drift] = IS_FIRST ? values.changes.of[drift] : values.changes.of[drift] - changes.of[drift];
    if (IS_FIRST || drift_driver(drift) < 0) continue;
    // A stiff amount must end in equilibrium with its driver's last value, even if that driver is slow.
    const int driver = index_of(drift_driver(drift));
    R catching_up = (1.0 - slowness.of[drift_amount(drift)]) * round.lags[driver] + round.deficits[driver];
    residuals.of[drift] = residuals.of[drift] + values.driver_slopes.of[drift] * catching_up;
  }
  Response<R> response(values, thetas, point);
  ByDrift<R> corrections = response.to(residuals), forcing = {};
  FOR_DRIFTS(drift) changes.of[drift] = IS_FIRST ? corrections.of[drift] : changes.of[drift] + corrections.of[drift];
  ByAmount<R> is_free = clip(changes, record);

  PartialSums sums = {batch.state};
  FOR_DRIFTS(drift) {
    const int amount = drift_amount(drift), driver = drift_driver(drift);
    sums.add(GAINS_SUM + drift, batch, weight * changes.of[drift]);
    if (driver < 0) continue;
    R slope = values.driver_slopes.of[drift] * is_free.of[amount];
    forcing.of[drift] = slope * (1.0 - slowness.of[amount] * (round.slowness[index_of(driver)] / 2));
    if (IS_FIRST && drift_vapour(drift) >= 0)
      sums.add(SINKS_SUM + drift, batch, weight * (response.damping.of[amount] * slope));
  }
  add_loss_slopes(batch, weight, forcing, response, is_free);
  save_round(batch, side, changes, forcing, response, is_free);
  if (IS_FIRST) return;

  // Each particle counts by its relative change, so that nuclei matter as much as large particles.
  ByAmount<R> new_gains = by_amount(changes), excess = {};
  FOR_DRIFTING(a) excess.of[a] = lane_abs(new_gains.of[a] - gains.of[a]) - SETTLED * lane_abs(new_gains.of[a]);
  R scale = size + at_least(total_of(gains), filled<R>(0));
  sums.add(UNSETTLED_SUM, batch, weight * (total_of(excess) * (1.0 / scale) - NEGLIGIBLE));
}

// Gauss's elimination with partial pivoting. The solution replaces the right-hand side.
INLINE void solve_linear(double* matrix, double* vector) {
  constexpr int N = VARIABLES;
  for (int column = 0; column < N; column++) {
    int pivot = column;
    for (int row = column + 1; row < N; row++)
      if (fabs(matrix[row * N + column]) > fabs(matrix[pivot * N + column])) pivot = row;
    for (int i = column; i < N; i++) swap(matrix[column * N + i], matrix[pivot * N + i]);
    swap(vector[column], vector[pivot]);
    for (int row = column + 1; row < N; row++) {
      const double factor = matrix[row * N + column] / matrix[column * N + column];
      if (factor == 0) continue;
      for (int i = column + 1; i < N; i++) matrix[row * N + i] -= factor * matrix[column * N + i];
      vector[row] -= factor * vector[column];
    }
  }
  for (int row = N - 1; row >= 0; row--) {
    for (int i = row + 1; i < N; i++) vector[row] -= matrix[row * N + i] * vector[i];
    vector[row] /= matrix[row * N + row];
  }
}

struct RoundEnd {
  bool is_settled;
  Fault fault;    // what is undefined, if anything is
  Fault runaway;  // a variable that would grow more than e-fold by itself, which an implicit step turns into a decay
};

// Takes the sums of a round, and corrects the variables together with the records' response to them.
INLINE RoundEnd solve_variables(const Shared& shared, Step step, bool is_first) {
  constexpr int N = VARIABLES;
  PartialSums sums = {shared.state};
  take_feedback_sums(shared, step.side);
  Round round(shared, step);
  RoundEnd end = {!DRIFTS || is_first || sums.take(UNSETTLED_SUM) <= 0};

  Array<double, N> own_changes, imbalance, sinks = {};
  Array<double, N*N> own_slopes = {}, matrix;
  variable_rates(step.middle, round.at_point.feedback, own_changes, own_slopes, round.at_point.constants);
  for (int row = 0; row < N; row++) {
    for (int column = 0; column < N; column++)
      if (round.deficits[column] < 0)
        own_changes[row] += finite_or_zero(own_slopes[row * N + column]) * round.deficits[column];
    own_changes[row] *= step.duration();
    if (!is_finite(own_changes[row])) end.fault = Fault::of(UNDEFINED_VARIABLE, row);
    imbalance[row] = own_changes[row] - shared[unknown(VARIABLE_CHANGE, row)];
    sinks[row] = -finite_or_zero(own_slopes[row * N + row] * step.duration());
    if (sinks[row] < -1) end.runaway = Fault::of(UNDEFINED_VARIABLE, row);
    for (int column = 0; column < N; column++) {
      double& slope = own_slopes[row * N + column];
      slope = finite_or_zero(slope * step.duration()) * (1 - round.slowness[column] / 2);
      matrix[row * N + column] = (row == column) - slope;
    }
  }

  Array<double, DRIFTS> masses;
  masses_per_size(masses, round.at_point.constants);
  KEEP_ROLLED
  for (int drift = 0; drift < DRIFTS; drift++) {
    const double gain = sums.take(GAINS_SUM + drift), loss_per_gain = masses[drift] * per_volume(shared);
    if (!is_finite(gain)) end.fault = Fault::of(UNDEFINED_DRIFT, drift);
    const int vapour = drift_vapour(drift);
    if (vapour < 0) continue;
    imbalance[vapour] -= loss_per_gain * gain;
    if (is_first) sinks[vapour] += loss_per_gain * sums.take(SINKS_SUM + drift);
    for (int cause = 0; cause < DRIFTS; cause++) {
      if (drift_driver(cause) < 0) continue;
      matrix[vapour * N + drift_driver(cause)] += loss_per_gain * sums.take(SLOPES_SUM + cause * DRIFTS + drift);
    }
  }

  solve_linear(matrix, imbalance);
  const double* steps = imbalance;
  KEEP_ROLLED
  for (int row = 0; row < N; row++) {
    for (int column = 0; column < N; column++) own_changes[row] += own_slopes[row * N + column] * steps[column];
    const double change = shared[unknown(VARIABLE_CHANGE, row)] + steps[row];
    if (!is_finite(change) && !end.fault.is_found) end.fault = Fault::of(UNDEFINED_VARIABLE, row);
    const double scale = shared[unknown(SCALE, row)] + fabs(own_changes[row]);
    end.is_settled &= fabs(steps[row]) <= SETTLED * fabs(change) + NEGLIGIBLE * scale;
    shared.set(unknown(VARIABLE_CHANGE, row), change);
    shared.set(unknown(OWN_CHANGE, row), own_changes[row]);
    shared.set(unknown(LAST_STEP, row), steps[row]);
    if (!is_first) continue;
    shared.set(unknown(VARIABLE_SLOWNESS, row), slowness_of(-sinks[row]));
    shared.set(relaxation_rate(step.side, row), sinks[row] / step.duration());
  }
  return end;
}

// Before its first round, a step knows only how fast each variable relaxed in the last. At first it takes all for
// stiff.
INLINE void begin_step(const Shared& shared, Step step) {
  const bool is_first_pass = shared[PASS_CLOCKS_AT + step.side] == 0 && step.middle <= step.duration() / 2;
  KEEP_ROLLED
  for (int variable = 0; variable < VARIABLES; variable++) {
    const double z = -shared[relaxation_rate(step.side, variable)] * step.duration();
    shared.set(unknown(VARIABLE_CHANGE, variable), 0);
    shared.set(unknown(VARIABLE_SLOWNESS, variable), is_first_pass ? 0 : slowness_of(z));
  }
}

// Gives some records their changes. `is_last` says that the step ends its pass.
template <class R>
INLINE void apply(Batch<R> batch, const Shared& shared, Step step, bool is_last, const Round& round, u64 phase) {
  constexpr double RESIDUE = 1e-14;  // of an amount; rounding can leave this much of one that is used up
  const int side = step.side;
  Constants<R> constants = shared.constants<R>(side);
  Record<R> record = batch.records(side);
  R size = record.size(), weight = weight_in_pass(record, size, constants), zero = filled<R>(0);
  if (!DRIFTS) return add_feedback_sums(batch, record, weight, round.terms, constants);

  batch.exists = batch.exists & (size > 0.0);
  ByDrift<R> changes = changes_so_far(batch, side, record, round.steps);
  FOR_DRIFTS(drift) changes.of[drift] = select(batch.exists, changes.of[drift], zero);
  ByAmount<R> gains = by_amount(changes);
  FOR_DRIFTING(a) {
    R amount = record.of[a] + gains.of[a];
    record.of[a] = select(amount < RESIDUE * record.of[a], zero, amount);
  }
  R new_size = record.size();
  record.let_area_follow(new_size / size);
  if (DELAY >= 0) record.field(DELAY) = is_last ? zero : record.field(DELAY) * (new_size / size);
  if (EXTRA_COPIES >= 0) {
    R copies = weight * lightness_of(new_size, constants);
    if (is_last) copies = lane_floor(copies + batch.uniforms(phase));
    record.field(EXTRA_COPIES) = copies - 1.0;
  }

  // What is left of a particle that is gone goes back to its vapours.
  PartialSums sums = {batch.state};
  Mask<R> is_gone = new_size < shared.settings.least_size;
  if (UNLIKELY(any(is_gone & batch.exists))) {
    R uncounted = select(is_gone, weight, zero);
    FOR_DRIFTS(drift) {
      R& leftover = record.of[drift_amount(drift)];
      changes.of[drift] = select(is_gone, changes.of[drift] - leftover, changes.of[drift]);
      leftover = select(is_gone, zero, leftover);
      R counted = select(changes.of[drift] < 0.0, uncounted, zero);
      sums.add(VANISHED_SUM + drift, batch, counted);
      uncounted = uncounted - counted;
    }
    UNROLL
    for (int amount = 0; amount < AMOUNTS; amount++) record.of[amount] = select(is_gone, zero, record.of[amount]);
  }
  FOR_DRIFTS(drift) sums.add(GAINS_SUM + drift, batch, weight * changes.of[drift]);
  add_feedback_sums(batch, record, weight, round.terms, constants);
  UNROLL
  for (int field = 0; field < FIELDS; field++) batch.save(side, field, record.of[field]);
}

// Once all records have their changes, each vapour loses exactly what they have gained.
INLINE void end_step(const Shared& shared, Step step) {
  PartialSums sums = {shared.state};
  take_feedback_sums(shared, step.side);
  Array<double, VARIABLES> changes;
  for (int variable = 0; variable < VARIABLES; variable++) changes[variable] = shared[unknown(OWN_CHANGE, variable)];
  Array<double, DRIFTS> masses;
  masses_per_size(masses, shared.constants<double>(step.side));
  KEEP_ROLLED
  for (int drift = 0; drift < DRIFTS; drift++) {
    const double gain = sums.take(GAINS_SUM + drift), vanished = sums.take(VANISHED_SUM + drift);
    shared.enter_in_account(step.side, PROCESSES + drift, -vanished, gain, vanished);
    if (drift_vapour(drift) >= 0) changes[drift_vapour(drift)] -= masses[drift] * per_volume(shared) * gain;
  }
  KEEP_ROLLED
  for (int variable = 0; variable < VARIABLES; variable++) {
    const Index word = Shared::feedback(step.side, variable), scale = unknown(SCALE, variable);
    shared.set(scale, shared[scale] + fabs(shared[unknown(OWN_CHANGE, variable)]));
    shared.set(word, shared[word] + changes[variable]);
  }
}
