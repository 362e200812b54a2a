// Adds a replica with exact sizes to the tallies at an output time. Every observable looks at each record. Only the
// counts by size and the percentiles use the classes of the grid.
#pragma once
#include "exact/relaxation.cuh"
#include "exact/sweep.cuh"
#include "tallies.cuh"

constexpr int SUMMANDS = SIZE_FORMULAS + QUANTITIES;
enum Measure { BY_BINS, BY_CHANNELS, BY_CELLS, MEASURES };

// One particle as the observables see it, or several in lanes.
template <class R> struct Observed {
  R summands[SUMMANDS], measures[MEASURES];
  R size, weight;
  R rounding;  // a uniform number
};

// One system's part of a replica's values. Each column belongs to one lane, which adds the particles in their order.
class SideTally {
  Shared shared;
  Values values;
  int side;

  INLINE void add(Index column, double amount) const {
    if (owns(column)) values.at(0, side ? LOWER : UPPER, column) += amount;
  }

  // The interval in which a value lies, among the edges from `first` on; or -1.
  INLINE Index interval_of(Index first, Index intervals, double value) const {
    const double* edges = shared.tables.edges + first;
    if (!intervals || !(value >= edges[0] && value < edges[intervals])) return -1;
    return stretch_of(edges, 0, intervals + 1, value);
  }

  INLINE void add_to_intervals(const Observed<double>& particle) const {
    const Settings& settings = shared.settings;
    const Index bins = settings.bins, channels = settings.channels, bands = settings.bands;
    const Index first_channel = bins + 1, first_band = first_channel + channels + 1;
    const Index bin = interval_of(0, bins, particle.measures[BY_BINS]);
    if (bin >= 0) add(SIZE_FORMULAS + bin, particle.weight);
    const Index channel = interval_of(first_channel, channels, particle.measures[BY_CHANNELS]);
    if (channel >= 0) {
      const double number = particle.weight * shared.tables.edge_factors[first_channel + channel];
      add(SIZE_FORMULAS + bins + channel, number);
      add(SIZE_FORMULAS + bins + channels + channel, number * particle.size);
    }
    const Index band = interval_of(first_band, bands, particle.measures[BY_CHANNELS]);
    if (band < 0) return;
    const double number = particle.weight * shared.tables.edge_factors[first_band + band];
    UNROLL
    for (int row = 0; row < BANDED; row++) {
      const Index column = settings.mixing_column + MIXED_FORMULAS + row * bands + band;
      add(column, number * particle.summands[SIZE_FORMULAS + banded_quantity(row)]);
    }
  }

  INLINE void add_to_cells(const Observed<double>& particle) const {
    const Settings& settings = shared.settings;
    const Index nearest = class_of(settings, shared.tables, particle.measures[BY_CELLS] / settings.unit, 0.5);
    const Index cell = smaller(larger(nearest, Index(1)), Index(settings.percentile_cells)) - 1;
    const Index column = SIZE_FORMULAS + settings.bins + 2 * settings.channels + cell;
    if (HAS_NUMBER_CELLS) add(column, particle.weight);
    const Index mass_column = HAS_NUMBER_CELLS ? column + settings.percentile_cells : column;
    if (HAS_MASS_CELLS) add(mass_column, particle.weight * particle.size);
  }

  INLINE void add_to_largest(double size) const {
    const Index first = LARGEST_AT + 2 * side, second = first + 1;
    if (!(size > shared[second])) return;
    shared.set(second, smaller(size, shared[first]));
    shared.set(first, larger(size, shared[first]));
  }

 public:
  INLINE SideTally(const Shared& shared, Values values, int side) : shared(shared), values(values), side(side) {}

  INLINE void add(const Observed<double>& particle) const {
    const Settings& settings = shared.settings;
    UNROLL
    for (int i = 0; i < SIZE_FORMULAS + MIXED_FORMULAS; i++)
      add(i < SIZE_FORMULAS ? i : settings.mixing_column + i - SIZE_FORMULAS, particle.weight * particle.summands[i]);
    add_to_intervals(particle);
    if (HAS_NUMBER_CELLS || HAS_MASS_CELLS) add_to_cells(particle);
    if (settings.largest_column >= 0) add_to_largest(particle.size);
    const Index slot = class_of(settings, shared.tables, particle.size / settings.unit, particle.rounding);
    if (slot && owns(slot)) shared.state.own(settings.histogram_at + slot * SIDES + side)++;
  }

  // Adds what is no sum over the particles. The host divides every column by the doubling of the volume.
  INLINE void add_the_rest(i64 output) const {
    const Settings& settings = shared.settings;
    const double* scales = shared.tables.variable_scales + (output * SIDES + side) * VARIABLES;
    for (int variable = 0; variable < VARIABLES; variable++) {
      const double value = shared[Shared::feedback(side, variable)];
      add(settings.variables_column + variable, value * scales[variable] * shared.doubling());
    }
    for (int entry = 0; entry < 2 * LAWS; entry++)
      add(settings.excess_column + entry, shared[Shared::excess(side, 0) + entry] * shared.doubling());
    if (settings.largest_column < 0) return;
    for (int rank = 0; rank < 2; rank++) {
      add(settings.largest_column + rank, shared[LARGEST_AT + 2 * side + rank]);
      shared.set(LARGEST_AT + 2 * side + rank, 0);
    }
  }
};

INLINE Observed<double> from_lane(const Observed<Reals>& lanes, int from) {
  Observed<double> one;
  UNROLL
  for (int i = 0; i < SUMMANDS; i++) one.summands[i] = from_lane(lanes.summands[i], from);
  UNROLL
  for (int i = 0; i < MEASURES; i++) one.measures[i] = from_lane(lanes.measures[i], from);
  one.size = from_lane(lanes.size, from);
  one.weight = from_lane(lanes.weight, from);
  one.rounding = from_lane(lanes.rounding, from);
  return one;
}

// Properties are advanced in a copy, so that an output time does not alter the path. False at a pause or a fault.
INLINE bool observe_side(const Census& census, Walk& walk, Values values, double time, u64 phase) {
  Shared shared = {census.sizes.settings, census.sizes.tables, census.sizes.state};
  const int side = walk.side;
  SideTally tally(shared, values, side);
  Conditions<Reals> conditions = shared.conditions<Reals>(side);
  return sweep<Reals>(census, walk, [&](const Batch<Reals>& batch) INLINE_LAMBDA {
    Record<Reals> record = batch.records(side);
    Fault fault = relax(record, time, conditions, batch.exists);
    if (UNLIKELY(fault.is_found)) {
      note_fault(shared.state, fault, time);
      shared.state.set(STATUS, BAD_STATE);
      return false;
    }
    Observed<Reals> observed;
    observed_of(record.of, observed.summands, observed.measures, conditions.constants);
    observed.size = record.size();
    observed.weight = 1.0 / lightness_of(observed.size, conditions.constants);
    observed.rounding = batch.uniforms(phase);
    KEEP_ROLLED
    for (int i = 0; i < WIDTH && batch.place + i < batch.length; i++) tally.add(from_lane(observed, i));
    return true;
  });
}

// The counts by class. Particles of one class in both systems count as ⊙.
INLINE void record_histogram(const Settings& settings, const Tallies& tallies, Words state, i64 index) {
  for (Index slot = lane(); slot < settings.tallied; slot += TEAM) {
    i64& upper = state.own(settings.histogram_at + slot * SIDES);
    i64& lower = state.own(settings.histogram_at + slot * SIDES + SIDES - 1);
    if (!(upper | lower)) continue;
    const i64 both = METHOD == INDEPENDENT ? 0 : smaller(upper, lower);
    add_counts(tallies.sums + (state[OUTPUT] * settings.tallied + slot) * COLUMNS, {both, upper - both, lower - both});
    if (settings.kept_slots) {
      keep_count(settings, tallies, index, state[OUTPUT], slot, Label::shared().index, both);
      keep_count(settings, tallies, index, state[OUTPUT], slot, Label::of(0, PLUS).index, upper - both);
      keep_count(settings, tallies, index, state[OUTPUT], slot, Label::of(0, MINUS).index, lower - both);
    }
    upper = lower = 0;
  }
}

// `index` is the replica's place in its batch. It stays DUE if it has more than `budget` records to read.
INLINE void record_replica(const Settings& settings, const Tables& tables, const Tallies& tallies, Words state,
                           i64 index, Index budget) {
  Census census = {{settings, tables, state}};
  const i64 output = state[OUTPUT];
  const Index columns = settings.columns;
  Values values = {tallies.values + (index * settings.outputs + output) * PARTS * columns, columns};
  const u64 phase = rounding_phases(output, settings.first_replica + index, settings.seed).low;
  Walk walk(settings, state, budget);
  KEEP_ROLLED
  for (; walk.side < SIDES; walk.side++) {
    if (!observe_side(census, walk, values, tables.times[output], phase)) return walk.pause(tallies.report);
    SideTally({settings, tables, state}, values, walk.side).add_the_rest(output);
  }
  walk.finish(tallies.report);

  record_histogram(settings, tallies, state, index);
  for (Index column = lane(); column < columns; column += TEAM) {
    if (!IS_DIFFERENCE) values.at(0, LOWER, column) = values.at(0, UPPER, column);
    values.at(0, DIFFERENCE, column) = values.at(0, UPPER, column) - values.at(0, LOWER, column);
  }
  record_accounts(census, values);
  finish_output(settings, tallies, state, true);
}
