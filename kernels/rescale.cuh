// Doubles or halves a replica with weights, at the start of a segment whose volume differs from the one before.
#pragma once
#include "ensemble.cuh"
#include "random.cuh"

// Halving keeps every second particle of a class. One bit says which for both systems, but under Independent each has
// its own.
INLINE i64 halved(i64 shared, i64 own, i64 bit) { return ((shared + own + bit) >> 1) - ((shared + bit) >> 1); }

// False if there are too few pages.
INLINE bool rescale_records(Records records, Index slot, Lengths lengths, bool doubles, i64 upper_bit, i64 lower_bit) {
  const Index before = lengths.longer();
  if (doubles) {
    if (!records.resize(slot, before, 2 * before)) return false;
    for (Index place = 2 * before - 1; place > 0; place--)
      records.write(records.at(slot, place), records.read(records.at(slot, place / 2)));
    return true;
  }
  Index after = 0;
  KEEP_ROLLED
  for (int side = 0; side < SIDES; side++) {
    const Index bit = side ? lower_bit : upper_bit, kept = (lengths.shared + lengths.own(side) + bit) >> 1;
    for (Index place = 0; place < kept; place++)
      records.write(records.at(slot, place), side, records.read(records.at(slot, 2 * place + 1 - bit), side));
    after = larger(after, kept);
  }
  return records.resize(slot, before, after);
}

INLINE void rescale_replica(Ensemble& ensemble, int segment, u64 replica) {
  const bool doubles = ensemble.tables.levels[segment] > ensemble.tables.levels[segment - 1];
  Block<u64> bits = {};
  KEEP_ROLLED
  for (Index slot = 0; slot < ensemble.sizes.slots_in_use(); slot++) {
    if (slot % 64 == 0) bits = halving_bits(segment, slot, replica, ensemble.settings.seed);
    if (ensemble.is_empty(slot)) continue;
    const i64 shared = ensemble.count(Label::shared(), slot);
    const i64 upper_bit = bits.low >> slot % 64 & 1,
              lower_bit = METHOD == INDEPENDENT ? bits.high >> slot % 64 & 1 : upper_bit;
    if (COMPONENTS &&
        !rescale_records(ensemble.records(), slot, ensemble.lengths(slot), doubles, upper_bit, lower_bit)) {
      ensemble.status = OUT_OF_PAGES;
      return;
    }
    KEEP_ROLLED
    for (Label label = Label::shared(); label.index < LABELS; label.index++) {
      const i64 count = ensemble.count(label, slot);
      const i64 bit = label.side() == MINUS ? lower_bit : upper_bit;
      const i64 kept = doubles ? 2 * count : label.is_shared() ? (count + bit) >> 1 : halved(shared, count, bit);
      ensemble.change(label, slot, slot, kept - count);
    }
  }
  KEEP_ROLLED
  for (int label = 0; label < LABELS; label++) ensemble.check_range({label});
  if (!is_leader()) return;
  for (int entry = 0; entry < LABELS * PROCESSES * ACCOUNT_ENTRIES; entry++) {
    i64& word = ensemble.state.own(ACCOUNTS_AT + entry);
    word = as_bits(as_real(word) * (doubles ? 2 : 0.5));
  }
}
