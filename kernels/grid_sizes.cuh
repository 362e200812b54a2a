// The size space of a grid. A size is its class's slot, and slot 0 is nothing. Every rate is a table.
//
// A class holds a mantissa below 2r times a power of two, in the grid's unit. A size between two classes goes
// to one of them, by a random number that both systems share, with the chances that keep its mass on average.
#pragma once
#include "tickets.cuh"

using Size = Index;
constexpr Size NOTHING = 0;

struct Sizes {
  const Settings& settings;
  const Tables& tables;
  Words state;

  INLINE Index slots_in_use() const { return settings.dense; }
  INLINE bool is_fixed(i64) const { return true; }
  INLINE Size size_in(Index slot) const { return slot; }
  INLINE double units_of(Size size) const { return tables.units[size]; }
  INLINE double mass_of(Size size) const { return units_of(size) * settings.unit; }

  // The sum is below twice the larger class, so it lies in that class's doubling or in the next, of wider classes.
  INLINE Size sum(Size x, Size y, u64 fraction) const {
    const Size high = larger(x, y);
    const u64 own = tables.places[high], other = tables.places[smaller(x, y)];
    const u32 apart = smaller(u32(own) - u32(other), 63u);
    const u64 own_mantissa = own >> PLACE_BITS << PLACE_BITS;
    const u64 mantissa = own_mantissa + (other >> PLACE_BITS << PLACE_BITS >> apart);
    const u64 place = smaller(mantissa, (mantissa >> 1) + (u64(settings.resolution) << PLACE_BITS));
    return high + Size((place - own_mantissa + (fraction >> (64 - PLACE_BITS))) >> PLACE_BITS);
  }

  // Any number of units. Below the first class it becomes that class or nothing.
  INLINE Size rounded(double units, double fraction) const {
    if (units < units_of(1)) return fraction * units_of(1) < units;
    const double resolution = settings.resolution;
    int shift = int(as_bits(units) >> 52) - int(as_bits(resolution) >> 52);
    shift = larger(shift - (units * power_of_two(-shift) < resolution), 0);
    const double mantissa = units * power_of_two(-shift);
    const Size whole = mantissa;
    return shift * Size(settings.resolution) + whole + (fraction < mantissa - whole) - Size(settings.first_key) + 1;
  }

  INLINE const i64* ticket_row(int majorant, Size size) const {
    return tables.tickets + (majorant * Index(settings.cells) + size) * BASES;
  }

  INLINE bool can_merge(Form form, Size x, Size y) const { return ratio(form, x, y) != 0; }
  INLINE Verdict judge(Form form, Size x, Size y, double level, double scale, Status&) const {
    return verdict_of(form, ratio(form, x, y), level, scale);
  }

  // Slot 0 means that there is nothing to add, or that the size has outgrown the tables.
  INLINE Index slot_for(Size size, Status& status) const {
    if (LIKELY(size < Index(settings.dense))) return size;
    status = OUT_OF_SLOTS;
    return 0;
  }
  INLINE void give_back(Index) const {}

 private:
  static INLINE double power_of_two(int exponent) { return as_real(u64(1023 + exponent) << 52); }

  INLINE double ratio(Form form, Size x, Size y) const {
    const Size high = larger(x, y);
    return tables.ratios[((high * (high + 1) >> 1) + smaller(x, y)) * FORMS + form.index];
  }
};
