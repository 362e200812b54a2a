// After a pass, moves the records that have left their buckets, drops those that are gone, and makes the copies that
// changed weights call for.
#pragma once
#include "exact/products.cuh"
#include "exact/sweep.cuh"

// For each record of a batch, 1 if it must be dealt with.
template <class R> INLINE R unsettled(const Sizes& sizes, const Batch<R>& batch, int side) {
  Record<R> record = batch.records(side);
  Mask<R> is_unsettled = !sizes.fits(batch.slot, record.size());
  if (EXTRA_COPIES >= 0) is_unsettled = is_unsettled | (record.field(EXTRA_COPIES) != 0.0);
  return one_if<R>(is_unsettled & batch.exists);
}

// Takes a particle out, and puts its copies where they belong.
INLINE void resettle(Ensemble& ensemble, Label label, Index slot, Index word) {
  Contents contents = ensemble.records().read(word);
  Product product = {};
  i64 copies[SIDES] = {};
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    Record<double> record = whole_record(contents, side);
    if (!label.is_on(side)) continue;
    if (!(record.size() > 0)) continue;
    copies[side] = EXTRA_COPIES < 0 ? 1 : i64(smaller(record.field(EXTRA_COPIES), 0x1p40)) + 1;
    if (EXTRA_COPIES >= 0) record.field(EXTRA_COPIES) = 0;
    product.set(side, record);
  }
  ensemble.remove(label, {{slot}, slot, 0, word});
  KEEP_ROLLED
  for (i64 copy = 0; copy < larger(copies[0], copies[SIDES - 1]) && ensemble.status == PASSING; copy++) {
    UNROLL
    for (int side = 0; side < SIDES; side++)
      if (copy >= copies[side]) product.sizes[side] = 0;
    place(ensemble, product, true);
  }
}

// A bit for each place of a page whose record on this side must be dealt with.
INLINE u32 unsettled_places(const Sizes& sizes, Index slot, Index first_place, Index word, int side, Index length) {
  u32 places = 0;
  for (Index place = 0; place < smaller(length - first_place, Index(PAGE)); place += WIDTH) {
    Batch<Reals> batch = {sizes.state, slot, first_place + place, word + place, length};
    places |= lane_bits(unsettled(sizes, batch, side) != 0.0) << place;
  }
  return places;
}

// Each list is taken from its end. Removing a record moves only later ones, and those that are inserted are settled,
// so the places before it keep what they had. False if the walk must pause, or at a fault.
INLINE bool rebucket(Ensemble& ensemble, Walk& walk) {
  for (; walk.slot < ensemble.sizes.slots_in_use(); walk.slot++) {
    const Index slot = walk.slot;
    // The walk's step counts the pages that are left. It is 0 before a list is begun.
    if (!walk.step) walk.step = (ensemble.lengths(slot).longer() + PAGE - 1) / PAGE;
    for (; walk.step; walk.step--) {
      if (walk.is_spent()) return false;
      const Index first_place = (walk.step - 1) * PAGE;
      Lengths lengths = ensemble.lengths(slot);
      if (first_place >= lengths.longer()) continue;
      const Index word = ensemble.records().at(slot, first_place);
      u32 places[SIDES];
      meet();
      UNROLL
      for (int side = 0; side < SIDES; side++)
        places[side] =
            unsettled_places(ensemble.sizes, slot, first_place, word, side, lengths.shared + lengths.own(side));
      meet();
      walk.spent += PAGE / TEAM;
      while (places[0] | places[SIDES - 1]) {
        const int place = highest_bit(i64(places[0] | places[SIDES - 1]));
        const bool is_shared = first_place + place < ensemble.count(Label::shared(), slot);
        const Side side = places[0] >> place & 1 ? PLUS : MINUS;
        resettle(ensemble, is_shared ? Label::shared() : Label::of(0, side), slot, word + place);
        if (ensemble.status != PASSING) return false;
        if (is_shared || side == PLUS) places[0] &= ~(1u << place);
        if (is_shared || side == MINUS) places[SIDES - 1] &= ~(1u << place);
        walk.spent += RECORDS_PER_ATTEMPT;
      }
    }
  }
  return true;
}
