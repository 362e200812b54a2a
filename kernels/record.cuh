// Adds a replica's state at an output time to the tallies.
#pragma once
#include "tallies.cuh"
#include "walk.cuh"

// Returns whether the squares fit.
INLINE bool record_counts(const Census& census, const Tallies& tallies, i64 output, Index slot) {
  for (int pair = 0; pair < PAIRS; pair++) {
    Counted counted(census, pair, slot);
    if (METHOD == TANGENT && (counted.plus | counted.minus) >= COUNT_LIMIT) return false;
    add_counts(tallies.sums + ((output * PAIRS + pair) * census.sizes.settings.tallied + slot) * COLUMNS, counted);
  }
  return true;
}

// The table lists the columns in which a slot has a value: in each system, and the shift of the observable itself.
INLINE void record_values(const Census& census, Values values, Index slot) {
  const Tables& tables = census.sizes.tables;
  for (int pair = 0; pair < PAIRS; pair++) {
    Counted counted(census, pair, slot);
    for (i64 entry = tables.observed_starts[slot]; entry < tables.observed_starts[slot + 1]; entry++) {
      const Index column = tables.observed_columns[entry];
      if (!owns(column)) continue;
      const double* f = tables.observed + (entry * PAIRS + pair) * PARTS;
      const double signed_part = f[UPPER] * double(counted.plus) - f[LOWER] * double(counted.minus);
      values.at(pair, DIFFERENCE, column) += signed_part + f[DIFFERENCE] * double(counted.shared);
      values.at(pair, UPPER, column) += f[UPPER] * double(counted.upper());
      values.at(pair, LOWER, column) += f[LOWER] * double(counted.lower());
    }
  }
}

// Adds up each quantity over the records of one class for each lane, on the walk's side. False if the walk must pause.
// It is RARE so that g++ inlines the formulas.
RARE bool sum_over_records(const Census& census, Walk& walk, Index slot, Index count) {
  const Tables& tables = census.sizes.tables;
  Records records = {census.sizes.settings, census.sizes.state};
  const double* class_values = tables.class_values + (slot * SIDES + walk.side) * CLASS_VALUES;
  const double* constants = tables.mixing_constants + walk.side * MIXING_CONSTANTS;
  double sums[QUANTITIES ? QUANTITIES : 1];
  UNROLL
  for (int quantity = 0; quantity < QUANTITIES; quantity++)
    sums[quantity] = walk.step ? as_real(walk.class_sum(walk.side, quantity)) : 0;
  for (; vote(walk.step < count) && !walk.is_spent(); walk.step += PAGE, walk.spent += PAGE) {
    const Index on_page = smaller(count - walk.step, Index(PAGE));
    const Index first_word = on_page > 0 ? records.at(slot, walk.step) : 0;
    KEEP_ROLLED
    for (Index place = 0; place < on_page; place++) {
      Amounts amounts = records.read<Amounts>(first_word + place * (SIDES * COMPONENTS), walk.side);
      add_quantities(sums, class_values, amounts.of, constants);
    }
  }
  UNROLL
  for (int quantity = 0; quantity < QUANTITIES; quantity++)
    walk.class_sum(walk.side, quantity) = as_bits(sums[quantity]);
  return !vote(walk.step < count);
}

// Adds the class that one lane has summed to the columns in which it has a factor.
INLINE void record_class_sums(const Census& census, const Walk& walk, Values values, int from_lane) {
  const Tables& tables = census.sizes.tables;
  const Index slot = walk.slot + from_lane;
  for (i64 entry = tables.factor_starts[slot]; entry < tables.factor_starts[slot + 1]; entry++) {
    const Index place = tables.factor_columns[entry], quantity = tables.quantity_of[place];
    const double* factor = tables.factors + entry * PARTS;
    const double upper = factor[UPPER] * as_real(value_of_lane(walk.class_sum(0, quantity), from_lane));
    const double lower = factor[LOWER] * as_real(value_of_lane(walk.class_sum(SIDES - 1, quantity), from_lane));
    const Index column = census.sizes.settings.mixing_column + place;
    if (!owns(column)) continue;
    values.at(0, DIFFERENCE, column) += upper - lower;
    values.at(0, UPPER, column) += upper;
    values.at(0, LOWER, column) += lower;
  }
}

// The observables that look at each particle's amounts. False if the walk must pause.
INLINE bool record_mixing(const Census& census, Walk& walk, Values values) {
  const Index classes = census.sizes.settings.dense;
  for (; walk.slot < classes; walk.slot += TEAM, walk.side = 0) {
    const Index slot = smaller(walk.slot + lane(), classes - 1);
    const bool is_occupied = walk.slot + lane() < classes && census.has_any(slot);
    u32 occupied = vote(is_occupied);
    if (!occupied) continue;
    KEEP_ROLLED
    for (; walk.side < SIDES; walk.side++, walk.step = 0) {
      Index count = 0;
      if (is_occupied) count = walk.side ? Counted(census, 0, slot).lower() : Counted(census, 0, slot).upper();
      if (!sum_over_records(census, walk, slot, count)) return false;
    }
    for (; occupied; occupied &= occupied - 1) record_class_sums(census, walk, values, trailing_zeros(occupied));
  }
  return true;
}

struct TwoLargest {
  double first = 0, second = 0;
  INLINE void add(double mass, i64 count) {
    if (!count) return;
    second = larger(second, count > 1 ? mass : smaller(first, mass));
    first = larger(first, mass);
  }
};

// The masses of each system's two largest particles.
INLINE void record_largest(const Census& census, Values values) {
  TwoLargest upper, lower;
  const Index slots = census.sizes.slots_in_use(), column = census.sizes.settings.largest_column;
  for (Index base = 0; base < slots; base += TEAM) {
    for (u32 occupied = vote(base + lane() < slots && census.has_any(base + lane())); occupied;
         occupied &= occupied - 1) {
      const Index slot = base + trailing_zeros(occupied);
      const double mass = census.sizes.mass_of(census.sizes.size_in(slot));
      upper.add(mass, Counted(census, 0, slot).upper());
      lower.add(mass, Counted(census, 0, slot).lower());
    }
  }
  for (int pair = 0; pair < PAIRS; pair++) {
    UNROLL
    for (int rank = 0; rank < 2; rank++) {
      if (!owns(column + rank)) continue;
      const double in_upper = rank ? upper.second : upper.first, in_lower = rank ? lower.second : lower.first;
      values.at(pair, DIFFERENCE, column + rank) = in_upper - in_lower;
      values.at(pair, UPPER, column + rank) = in_upper;
      values.at(pair, LOWER, column + rank) = in_lower;
    }
  }
}

// Large whole sizes are too many to have a row of the tally each, and too few per replica to need one.
// They go on a list that the host empties. If it is full, the replica waits for the next launch.
INLINE bool list_large_sizes(const Census& census, const Tallies& tallies, i64 index, i64 output) {
  constexpr int WIDTH = LISTED_COUNTS + LABELS;
  const Settings& settings = census.sizes.settings;
  const i64 rows = census.sizes.state[BORROWED_LIVE];
  if (GRID || !rows) return true;
  i64 row = value_of_lane(is_leader() ? fetch_add(tallies.report + LISTED_ROWS, rows) : 0, 0);
  if (row + rows > settings.listed_capacity) {
    for (row += lane(); row < settings.listed_capacity; row += TEAM) tallies.listed[row * WIDTH + LISTED_SIZE] = 0;
    return false;
  }
  const Index slots = census.sizes.slots_in_use();
  for (Index base = settings.dense; base < slots; base += TEAM) {
    const Index slot = base + lane();
    const bool is_occupied = slot < slots && census.has_any(slot);
    const u32 occupied = vote(is_occupied);
    if (is_occupied) {
      i64* entry = tallies.listed + (row + count_bits(occupied & ((1u << lane()) - 1))) * WIDTH;
      entry[LISTED_REPLICA] = index;
      entry[LISTED_OUTPUT] = output;
      entry[LISTED_SIZE] = census.sizes.size_in(slot);
      for (int label = 0; label < LABELS; label++) entry[LISTED_COUNTS + label] = census.count({label}, slot);
    }
    row += count_bits(occupied);
  }
  return true;
}

// The host keeps the counts of large sizes from their list.
INLINE void keep_dense_counts(const Census& census, const Tallies& tallies, i64 index, i64 output) {
  const Settings& settings = census.sizes.settings;
  for (Index slot = lane(); slot < settings.dense; slot += TEAM) {
    if (!census.has_any(slot)) continue;
    for (int label = 0; label < LABELS; label++)
      keep_count(settings, tallies, index, output, slot, label, census.count({label}, slot));
  }
}

// Which of the 32 slots from `base` are occupied. Gathering them in a mask spares a branch for each empty one.
INLINE u32 occupied_from(const Census& census, Index base) {
  const int count = smaller(32ll, census.sizes.settings.dense - base);
  u32 occupied = 0;
  for (int i = 0; i < count; i += TEAM) occupied |= vote(i + lane() < count && census.has_any(base + i + lane())) << i;
  return occupied;
}

// `index` is the replica's place in its batch. It stays DUE if it has more than `budget` records to read.
INLINE void record_replica(const Settings& settings, const Tables& tables, const Tallies& tallies, Words state,
                           i64 index, Index budget) {
  Census census = {{settings, tables, state}};
  const i64 output = state[OUTPUT];
  if (!list_large_sizes(census, tallies, index, output)) return;
  const Index columns = settings.columns;
  Values values = {tallies.values + (index * settings.outputs + output) * PAIRS * PARTS * columns, columns};
  if (COMPONENTS) {
    Walk walk(settings, state, budget);
    if (!record_mixing(census, walk, values)) return walk.pause(tallies.report);
    walk.finish(tallies.report);
  }

  bool fits = true;
  for (Index base = 0; base < settings.dense; base += 32) {
    u32 occupied = occupied_from(census, base);
    if (TEAM > 1 && occupied >> lane() & 1) fits &= record_counts(census, tallies, output, base + lane());
    // Values are summed in the order of the slots, so that all backends round alike.
    for (; occupied; occupied &= occupied - 1) {
      if (TEAM == 1) fits &= record_counts(census, tallies, output, base + trailing_zeros(occupied));
      record_values(census, values, base + trailing_zeros(occupied));
    }
  }
  if (settings.kept_slots) keep_dense_counts(census, tallies, index, output);
  record_accounts(census, values);
  if (settings.largest_column >= 0) record_largest(census, values);
  finish_output(settings, tallies, state, fits);
}
