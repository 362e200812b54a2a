// The size space of a grid. A size is its class's slot, and slot 0 is nothing. Every rate is a table.
//
// A class holds a mantissa below 2r times a power of two, in the grid's unit. A size between two classes goes
// to one of them, by a random number that both systems share, with the chances that keep its mass on average.
#pragma once
#include "amounts.cuh"
#include "classes.cuh"
#include "random.cuh"
#include "tickets.cuh"

using Size = Index;
using Merger = MergerOf<Size>;
using Body = BodyOf<Size>;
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

  // The amounts of one size, scaled to another. A size beyond the tables stops the replica.
  INLINE Body resized(const Contents& contents, double units, Size size) const {
    if (!COMPONENTS || size == NOTHING) return {size};
    const double new_units = units_of(smaller(size, Size(settings.cells) - 1));
    return {size, contents.times(new_units / units)};
  }

  INLINE Body merged(const Body& x, const Body& y, Size sum) const {
    return resized(x.contents.plus(y.contents), units_of(x.size) + units_of(y.size), sum);
  }

  INLINE double weight_of(Size size) const { return WEIGHTED ? tables.weights[size] : size != NOTHING; }

  // With weights, one point decides the sum's class and which particles go. It is drawn only from the part of its range
  // in which something changes, and the table of rates allows for that. With components something always does. See
  // planning/weights.py.
  INLINE Merger merger(Size x, Size y, u64 fraction) const {
    const Size high = larger(x, y), low = smaller(x, y);
    const u64 above = classes_above(high, low);
    if (!WEIGHTED) return {high + Size((above + (fraction >> (64 - PLACE_BITS))) >> PLACE_BITS), true, true};
    const Size below = high + Size(above >> PLACE_BITS);
    const double chance = i64(above & ((1ull << PLACE_BITS) - 1)) * power_of_two(-PLACE_BITS);
    const double* lightness = tables.lightness;
    const double up = chance * lightness[below + 1], whole = up + (1 - chance) * lightness[below];
    const double point = uniform(fraction) * (below == high && !COMPONENTS ? larger(up, lightness[low]) : whole);
    const bool takes_low = point < lightness[low], takes_high = point >= whole - lightness[high];
    return {below + (point < up), x < y ? takes_low : takes_high, x < y ? takes_high : takes_low};
  }

  INLINE Size rounded(double units, double fraction) const { return class_of(settings, tables, units, fraction); }

  INLINE const i64* ticket_row(int majorant, Size size) const {
    return tables.tickets + (majorant * Index(settings.cells) + size) * BASES;
  }

  INLINE bool can_merge(Form form, Size x, Size y) const {
    return RateLaw::kernel().is_varying() || entries(form, x, y)[RateLaw::kernel().is_mixed()] != 0;
  }

  // For a kernel that depends on composition, the table has its least and its greatest ratio, and then the factor that
  // makes a ratio of the formula's value. Most levels lie clear of that range.
  INLINE Verdict judge(Form form, const Body& x, const Body& y, const Instant& now, double level, double scale,
                       Status& status) const {
    if (!form.is_slope() && LIKELY(level < scale * floor_of(x.size, y.size))) return POSITIVE;
    const double* own = entries(form, x.size, y.size);
    if (RateLaw::kernel().is_varying())
      return verdict_of(form, now.sum<KERNEL_WIDTH, 1>(tables, RateLaw::kernel(), form, own), level, scale);
    if (!RateLaw::kernel().is_mixed()) return verdict_of(form, own[0], level, scale);
    if (level < scale * own[0]) return POSITIVE;
    if (level >= scale * own[1]) return REFUSED;
    const double ratio = own[2] * mixed_rate(tables, RateLaw::kernel(), form.index, x.size, x.contents, y.size,
                                             y.contents, now.moment.time);
    if (LIKELY(ratio >= 0 && ratio <= 1)) return verdict_of(form, ratio, level, scale);
    refuse_mixed_rate(state, status, RateLaw::kernel(), larger(x.size, y.size));
    return REFUSED;
  }

  // Slot 0 means that there is nothing to add, or that the size has outgrown the tables.
  INLINE Index slot_for(Size size, Status& status) const {
    if (LIKELY(size < Index(settings.dense))) return size;
    status = OUT_OF_SLOTS;
    return 0;
  }
  INLINE void give_back(Index) const {}

 private:
  // Of the sum, in fixed point. It is below twice the larger class, so it lies in that class's doubling or in the next,
  // of wider classes.
  INLINE u64 classes_above(Size high, Size low) const {
    const u64 own = tables.places[high], other = tables.places[low];
    const u32 apart = smaller(u32(own) - u32(other), 63u);
    const u64 own_mantissa = own >> PLACE_BITS << PLACE_BITS;
    const u64 mantissa = own_mantissa + (other >> PLACE_BITS << PLACE_BITS >> apart);
    return smaller(mantissa, (mantissa >> 1) + (u64(settings.resolution) << PLACE_BITS)) - own_mantissa;
  }

  // See planning/floors.py.
  INLINE double floor_of(Size x, Size y) const {
    const Size high = larger(x, y) >> FLOOR_BITS;
    return tables.brackets[(high * (high + 1) >> 1) + (smaller(x, y) >> FLOOR_BITS)];
  }

  INLINE const double* entries(Form form, Size x, Size y) const {
    const Size high = larger(x, y);
    return tables.ratios + (((high * (high + 1) >> 1) + smaller(x, y)) * FORMS + form.index) * KERNEL_WIDTH;
  }
};
