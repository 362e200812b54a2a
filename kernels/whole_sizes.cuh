// The size space of whole masses. Small sizes are their own slot, and large ones borrow a slot, found by hashing.
#pragma once
#include "amounts.cuh"
#include "borrowed.cuh"
#include "tickets.cuh"

using Size = WholeSize;
using Merger = MergerOf<Size>;
using Body = BodyOf<Size>;

struct Sizes {
  const Settings& settings;
  const Tables& tables;
  Words state;

  INLINE Index slots_in_use() const { return settings.dense + state[BORROWED_END]; }
  // The first test repeats one that has just been made, so it costs nothing where it holds.
  template <class T> INLINE bool is_fixed(T slot_or_size) const {
    return LIKELY(slot_or_size < SMALL) || slot_or_size < T(settings.dense);
  }
  INLINE Size size_in(Index slot) const { return is_fixed(slot) ? Size(slot) : Size(borrowed().key_in(slot)); }
  INLINE double mass_of(Size size) const { return size; }
  INLINE Body merged(const Body&, const Body&, Size sum) const { return {sum}; }
  INLINE Merger merger(Size x, Size y, u64) const { return {x + y, true, true}; }

  // The row of the majorants' tickets.
  INLINE Index cell_of(Size size) const {
    if (LIKELY(size < SMALL)) return size;
    const int shift = highest_bit(size) - CELL_BITS;
    return (shift << CELL_BITS) + (size >> shift);
  }
  INLINE const i64* ticket_row(int majorant, Size size) const {
    return tables.tickets + (majorant * Index(settings.cells) + cell_of(size)) * BASES;
  }

  INLINE double formula(Form form, Size x, Size y) const {
    return pair_formula(form.majorant(), x, y, tables.constants + form.index * settings.constants);
  }
  INLINE bool can_merge(Form form, Size x, Size y) const { return formula(form, x, y) != 0; }

  // Compares a level with the true rate. The plan has checked every entry of its tables, and the rest is checked here.
  INLINE Verdict judge(Form form, const Body& one, const Body& other, const Instant&, double level, double scale,
                       Status& status) const {
    const Size x = one.size, y = other.size;
    if (LIKELY((x | y) < SMALL))
      return verdict_of(form, tables.ratios[(Index(x) * SMALL + Index(y)) * FORMS + form.index], level, scale);
    if (HAS_BRACKETS) {
      // Most levels lie clear of the range of ratios on a pair of cells, which spares the formula.
      const Index high = larger(cell_of(x), cell_of(y)), low = smaller(cell_of(x), cell_of(y));
      const float* ends = tables.brackets + ((high * (high + 1) / 2 + low) * FORMS + form.index) * 2;
      const Verdict least = verdict_of(form, ends[0], level, scale), most = verdict_of(form, ends[1], level, scale);
      if (LIKELY(least == most && ends[0] <= ends[1])) return least;
    }
    PairTickets of_x = pair_tickets(Tickets::at(ticket_row(form.majorant(), x)));
    PairTickets of_y = pair_tickets(Tickets::at(ticket_row(form.majorant(), y)));
    const double ratio = formula(form, x, y) / (tables.scales[form.majorant()] * pair_rate(of_x, of_y));
    if (LIKELY(ratio <= 1 && ratio >= (form.is_slope() ? -1 : 0))) return verdict_of(form, ratio, level, scale);
    status = BAD_RATE;
    state.set(FAULT_X, x);
    state.set(FAULT_Y, y);
    state.set(FAULT_FORM, form.index);
    return REFUSED;
  }

  // Slot 0, which no size has, means failure. Conserved mass rules that out but for signed particles.
  INLINE Index slot_for(Size size, Status& status) const {
    if (is_fixed(size)) return size;
    if (const Index slot = borrowed().find(size)) return slot;
    const Index slot = size > settings.largest_size ? 0 : borrowed().borrow(size);
    if (!slot) status = size > settings.largest_size ? OUT_OF_RANGE : OUT_OF_SLOTS;
    return slot;
  }

  INLINE void give_back(Index slot) const { borrowed().give_back(slot); }

 private:
  INLINE Borrowed borrowed() const { return {settings, state}; }
};
