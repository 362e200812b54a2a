// Doubles or halves a replica with weights, at the start of a segment whose volume differs from the one before.
#pragma once
#include "ensemble.cuh"
#include "random.cuh"
#include "walk.cuh"

// Halving keeps every second particle of a class. One bit says which for both systems, but under Independent each has
// its own.
INLINE i64 halved(i64 shared, i64 own, i64 bit) { return ((shared + own + bit) >> 1) - ((shared + bit) >> 1); }

// Of the walk's class. It goes from the last place down, so that no record is overwritten before it is read.
// The result is RUNNING once the class is done.
INLINE Status double_records(Records records, Walk& walk, Lengths lengths) {
  const Index before = lengths.longer();
  for (; walk.step < 2 * before; walk.step++, walk.spent++) {
    if (walk.is_spent()) return RESCALING;
    const Index place = 2 * before - 1 - walk.step;
    if (place >= before && (walk.step == 0 || place % PAGE == PAGE - 1)) {
      const Index page_start = place / PAGE * PAGE;
      if (!records.resize(walk.slot, larger(before, page_start), place + 1)) return OUT_OF_PAGES;
    }
    records.write(records.at(walk.slot, place), records.read(records.at(walk.slot, place / 2)));
  }
  return RUNNING;
}

// Likewise. Once both sides are done, it gives back their spare pages.
INLINE Status halve_records(Records records, Walk& walk, Lengths lengths, Index upper_bit, Index lower_bit) {
  const Index upper = (lengths.shared + lengths.plus + upper_bit) >> 1;
  const Index lower = (lengths.shared + lengths.minus + lower_bit) >> 1;
  KEEP_ROLLED
  for (; walk.side < SIDES; walk.side++, walk.step = 0) {
    const Index bit = walk.side ? lower_bit : upper_bit, kept = walk.side ? lower : upper;
    for (; walk.step < kept; walk.step++, walk.spent++) {
      if (walk.is_spent()) return RESCALING;
      const Index source = records.at(walk.slot, 2 * walk.step + 1 - bit);
      if (keeps_side(walk.side))
        records.write(records.at(walk.slot, walk.step), walk.side, records.read(source, walk.side));
    }
  }
  const Index after = larger(upper, lower);
  for (; lengths.longer() - walk.step > after; walk.step += PAGE, walk.spent++) {
    if (walk.is_spent()) return RESCALING;
    const Index length = lengths.longer() - walk.step;
    records.resize(walk.slot, length, larger(after, length - PAGE));
  }
  return RUNNING;
}

INLINE void rescale_counts(Ensemble& ensemble, Index slot, bool doubles, i64 upper_bit, i64 lower_bit) {
  const i64 shared = ensemble.count(Label::shared(), slot);
  KEEP_ROLLED
  for (Label label = Label::shared(); label.index < LABELS; label.index++) {
    const i64 count = ensemble.count(label, slot);
    const i64 bit = label.side() == MINUS ? lower_bit : upper_bit;
    const i64 kept = doubles ? 2 * count : label.is_shared() ? (count + bit) >> 1 : halved(shared, count, bit);
    ensemble.change(label, slot, slot, kept - count);
  }
}

// The result is RUNNING once all classes are done.
INLINE Status rescale_classes(Ensemble& ensemble, Walk& walk, bool doubles, int segment, u64 replica) {
  const Index first = walk.slot;
  Block<u64> bits = {};
  KEEP_ROLLED
  for (; walk.slot < ensemble.sizes.slots_in_use(); walk.slot++) {
    const Index slot = walk.slot;
    if (slot == first || slot % 64 == 0) bits = halving_bits(segment, slot, replica, ensemble.settings.seed);
    if (ensemble.is_empty(slot)) continue;
    const i64 upper_bit = bits.low >> slot % 64 & 1;
    const i64 lower_bit = METHOD == INDEPENDENT ? bits.high >> slot % 64 & 1 : upper_bit;
    if (FIELDS) {
      Lengths lengths = ensemble.lengths(slot);
      const Status status = doubles ? double_records(ensemble.records(), walk, lengths)
                                    : halve_records(ensemble.records(), walk, lengths, upper_bit, lower_bit);
      if (status != RUNNING) return status;
      walk.side = walk.step = 0;
    }
    rescale_counts(ensemble, slot, doubles, upper_bit, lower_bit);
  }
  return RUNNING;
}

INLINE void rescale_accounts(Words state, bool doubles) {
  if (!is_leader()) return;
  for (int entry = 0; entry < LABELS * ACCOUNTED * ACCOUNT_ENTRIES; entry++) {
    i64& word = state.own(ACCOUNTS_AT + entry);
    word = as_bits(as_real(word) * (doubles ? 2 : 0.5));
  }
}

// The replica stays RESCALING if it has more than `budget` records to move.
INLINE void rescale_replica(const Settings& settings, const Tables& tables, i64* report, Words state, u64 replica,
                            Index budget) {
  Ensemble ensemble(settings, tables, state);
  Walk walk(settings, state, budget);
  const int segment = state[SEGMENT];
  const bool doubles = tables.levels[segment] > tables.levels[segment - 1];
  ensemble.status = rescale_classes(ensemble, walk, doubles, segment, replica);
  if (ensemble.status == RUNNING) {
    walk.finish(report);
    KEEP_ROLLED
    for (int label = 0; label < LABELS; label++) ensemble.check_range({label});
    rescale_accounts(state, doubles);
  } else {
    walk.pause(report);
  }
  ensemble.put_away();
}
