// New particles of the start or of a source. See planning/exact/entering.py.
#pragma once
#include "exact/products.cuh"

// Where a point lies among the running sums of one mixture's cells.
class Entry {
  enum Cell { CHANCE, LEAST, GREATEST, CELL_WORDS };

  Shared shared;
  Index row;
  double fraction;  // of the way through the cell

  INLINE const double* cell(int side) const { return shared.tables.entering_cells + (row * SIDES + side) * CELL_WORDS; }

 public:
  static INLINE double total(const Tables& tables, int mixture) {
    const i64* firsts = tables.entering_firsts + mixture;
    return firsts[1] > firsts[0] ? tables.entering_ends[firsts[1] - 1] : 0;
  }

  INLINE Entry(const Shared& shared, int mixture, double point) : shared(shared) {
    const double* ends = shared.tables.entering_ends;
    const Index first = shared.tables.entering_firsts[mixture];
    row = first;
    for (Index count = shared.tables.entering_firsts[mixture + 1] - first; count > 1;) {
      const Index half = count / 2;
      row += ends[row + half - 1] <= point ? half : 0;
      count -= half;
    }
    const double before = row > first ? ends[row - 1] : 0;
    fraction = smaller((point - before) / (ends[row] - before), 1.0);
  }

  INLINE double chance(int side) const { return cell(side)[CHANCE]; }

  // Stops the replica if a property has no value.
  INLINE Record<double> record(int side, double time, Status& status) const {
    const double size = cell(side)[LEAST] + fraction * (cell(side)[GREATEST] - cell(side)[LEAST]);
    const int mode = shared.tables.entering_modes[row];
    const double* shares = shared.tables.compositions + (mode * SIDES + side) * AMOUNTS;
    Record<double> fresh = {};
    UNROLL
    for (int amount = 0; amount < AMOUNTS; amount++) fresh.of[amount] = shares[amount] * size;
    Conditions<double> conditions = shared.conditions<double>(side);
    Array<double, PROPERTIES> starts = {};
    property_starts(mode, fresh.of, time, conditions.feedback, starts, conditions.constants);
    UNROLL
    for (int field = AMOUNTS; field < AMOUNTS + PROPERTIES; field++) {
      fresh.of[field] = starts[field - AMOUNTS];
      if (UNLIKELY(!is_finite(fresh.of[field]))) {
        note_fault(shared.state, Fault::of(UNDEFINED_FIELD, field), time);
        status = BAD_STATE;
      }
    }
    if (UPDATED >= 0) fresh.field(UPDATED) = time;
    if (DELAY >= 0) fresh.field(DELAY) = size * (shared[PASS_CLOCKS_AT + side] - time);
    return fresh;
  }
};
