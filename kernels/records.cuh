// Each particle's amounts. Each system keeps a list of them for each class, with the ⊙ particles first. The records at
// one place of the two lists lie side by side, so a ⊙ is one pair of them. The lists grow by borrowed pages.
#pragma once
#include "amounts.cuh"
#include "pages.cuh"

// An event reads a record, and a pass reads one field of many records. So with exact sizes, a page holds each
// field's numbers together.
constexpr int FIELD_STEP = EXACT ? PAGE : 1, PLACE_STEP = EXACT ? 1 : SIDES * RECORD_WORDS;
INLINE Index word_of_field(Index word, int side, int field) {
  return word + (side * RECORD_WORDS + field) * FIELD_STEP;
}

// A class's counts, which say how long its lists are.
struct Lengths {
  Index shared, plus, minus;

  INLINE Index own(int side) const { return side ? minus : plus; }
  INLINE Index on(int side) const { return shared + own(side); }
  INLINE Index longer() const { return shared + larger(plus, minus); }
  INLINE Lengths with(Label label, int change) const {
    return {shared + change * (label.index == 0), plus + change * (label.index == 1),
            minus + change * (label.index == 2)};
  }
};

struct Records {
  const Settings& settings;
  Words state;

  // The first word of the records at one place of a class's lists.
  INLINE Index at(Index slot, Index place) const {
    const Index page = pages().find(slot, u32(place) / PAGE);
    return Index(settings.records_at) + page * (PAGE * SIDES * RECORD_WORDS) + u32(place) % PAGE * PLACE_STEP;
  }

  template <class Kept = OwnAmounts> INLINE Kept read(Index word, int side) const {
    Kept found = {};
    UNROLL
    for (int i = 0; i < Kept::COUNT; i++)
      if (Kept::exists(i)) found.of[i] = as_real(state.own(word_of_field(word, side, Kept::component(i))));
    return found;
  }

  INLINE Contents read(Index word) const {
    Contents found;
    UNROLL
    for (int i = 0; i < OWN_SIDES; i++) found.in[i] = read(word, own_side(i));
    return found;
  }

  template <class Kept> INLINE void write(Index word, int side, const Kept& amounts) const {
    UNROLL
    for (int i = 0; i < Kept::COUNT; i++)
      if (Kept::exists(i)) state.own(word_of_field(word, side, Kept::component(i))) = as_bits(amounts.of[i]);
  }

  INLINE void write(Index word, const Contents& contents) const {
    UNROLL
    for (int i = 0; i < OWN_SIDES; i++) write(word, own_side(i), contents.in[i]);
  }

  // Borrows or gives back pages. False if there are too few.
  INLINE bool resize(Index slot, Index before, Index after) const {
    const Index had = u32(before + PAGE - 1) / PAGE, needs = u32(after + PAGE - 1) / PAGE;
    for (Index page = needs; page < had; page++) pages().give_back(slot, page);
    for (Index page = had; page < needs; page++)
      if (!pages().borrow(slot, page)) return false;
    return true;
  }

  // The last of its kind takes its place, so that all other pairs stay together. After a ⊙, the end of each list then
  // fills the gap.
  INLINE void remove(Label label, Index slot, Index word, Lengths lengths) const {
    const Index last_shared = label.is_shared() ? at(slot, lengths.shared - 1) : word;
    UNROLL
    for (int i = 0; i < OWN_SIDES; i++) {
      const int side = own_side(i);
      if (!label.is_on(side)) continue;
      const Index end = at(slot, lengths.on(side) - 1);
      OwnAmounts of_last_shared = read(last_shared, side), of_end = read(end, side);
      write(word, side, of_last_shared);
      write(last_shared, side, of_end);
    }
    const Index length = lengths.with(label, -1).longer();
    if (UNLIKELY(length % PAGE == 0 && length < lengths.longer())) pages().give_back(slot, u32(length) / PAGE);
  }

  // What removing a ⊙ and inserting another in its class come to. The unpaired records stay where they are.
  INLINE void replace(Index slot, Index word, const Contents& contents, Index shared) const {
    const Index last = at(slot, shared - 1);
    write(word, read(last));
    write(last, contents);
  }

  // A ⊕ or a ⊖ goes to the end of its list. If the other list is longer, that pairs it, which is the cleanup.
  // A ⊙ takes the place of the first that is unpaired, which goes to the end.
  INLINE bool insert(Label label, Index slot, const Contents& contents, Lengths lengths) const {
    const Index length = lengths.longer();
    if (UNLIKELY(length % PAGE == 0 && length < lengths.with(label, 1).longer())) {
      if (!pages().borrow(slot, u32(length) / PAGE)) return false;
    }
    UNROLL
    for (int i = 0; i < OWN_SIDES; i++) {
      const int side = own_side(i);
      if (!label.is_on(side)) continue;
      const Index end = at(slot, lengths.on(side));
      Index word = end;
      if (label.is_shared() && lengths.own(side)) {
        word = at(slot, lengths.shared);
        write(end, side, read(word, side));
      }
      write(word, side, contents.in[i]);
    }
    return true;
  }

 private:
  INLINE Pages pages() const { return {settings, state}; }
};
