// Goes through one system's records, as many at a time as the lanes hold.
#pragma once
#include "ensemble.cuh"
#include "walk.cuh"

// Several drifts give a processor enough to do side by side.
#if defined(__AVX2__) && !defined(__CUDACC__)
template <bool IS_SHORT> struct PassLanes { using Type = Reals; };
template <> struct PassLanes<true> { using Type = Twins<Reals>; };
using PassReals = PassLanes<DRIFTS <= 2>::Type;
#else
using PassReals = double;
#endif

constexpr double GOLDEN_FRACTION = 0.6180339887498949;

// Neighbouring records of one page.
template <class R> struct Batch {
  static constexpr int COUNT = TEAM * Lanes<R>::COUNT;
  Words state;
  Index slot, place, word;  // of the first
  Index length;             // of their list
  Mask<R> exists;

  INLINE Batch(Words state, Index slot, Index place, Index word, Index length)
      : state(state), slot(slot), place(place), word(word), length(length), exists(places() < double(length)) {}

  INLINE R places() const { return Lanes<R>::numbers() + double(place); }

  // Lanes beyond the list's end hold anything, and may be written.
  INLINE R load(int side, int field) const { return Lanes<R>::load(state, word_of_field(word, side, field)); }
  INLINE void save(int side, int field, R value) const { store(state, word_of_field(word, side, field), value); }

  INLINE Record<R> records(int side) const {
    Record<R> record;
    UNROLL
    for (int field = 0; field < FIELDS; field++) record.of[field] = load(side, field);
    return record;
  }

  // A low-discrepancy number in [0, 1) for each record, which the two of a ⊙ share.
  INLINE R uniforms(u64 phase) const {
    R sum = places() * GOLDEN_FRACTION + uniform(phase + u64(slot) * ROOT_TWO_STEP);
    return sum - lane_floor(sum);
  }
};

// Any lane may call this, once the team has met after the last change of the counts.
INLINE Index list_length(const Census& census, Index slot, int side) {
  const i64 shared = census.count(Label::shared(), slot);
  return IS_DIFFERENCE ? shared + census.count(Label::of(0, Side(side)), slot) : shared;
}

// Visits the records of the walk's side. False if the walk must pause, or if a visit returns false.
template <class R, class Visit> INLINE bool sweep(const Census& census, Walk& walk, Visit visit) {
  Records records = {census.sizes.settings, census.sizes.state};
  for (; walk.slot < census.sizes.slots_in_use(); walk.slot++, walk.step = 0) {
    const Index length = list_length(census, walk.slot, walk.side);
    for (; walk.step < length; walk.step += PAGE) {
      if (walk.is_spent()) return false;
      const Index word = records.at(walk.slot, walk.step), on_page = smaller(length - walk.step, Index(PAGE));
      KEEP_ROLLED
      for (Index place = 0; place < on_page; place += Batch<R>::COUNT)
        if (!visit(Batch<R>{records.state, walk.slot, walk.step + place, word + place, length})) return false;
      walk.spent += (on_page + TEAM - 1) / TEAM;
    }
  }
  walk.slot = 0;
  return true;
}

// Sums over records. Each place of a page has a sum of its own, so every kind of team adds in the same order.
struct PartialSums {
  Words state;

  template <class R> INLINE void add(int sum, const Batch<R>& batch, R value) const {
    const Index word = PARTIAL_SUMS_AT + sum * PAGE + u32(batch.place) % PAGE;
    store(state, word, Lanes<R>::load(state, word) + select(batch.exists, value, filled<R>(0)));
  }

  // Returns the total, and starts again from 0.
  INLINE double take(int sum) const {
    const Index first = PARTIAL_SUMS_AT + sum * PAGE;
    double quarters[4] = {};
    meet();
    KEEP_ROLLED
    for (int place = 0; place < PAGE; place += 4) {
      UNROLL
      for (int i = 0; i < 4; i++) quarters[i] += as_real(state[first + place + i]);
    }
    meet();
    for (int place = lane(); place < PAGE; place += TEAM) state.own(first + place) = 0;
    return (quarters[0] + quarters[1]) + (quarters[2] + quarters[3]);
  }
};
