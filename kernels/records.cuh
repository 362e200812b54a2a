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
    for (int side = 0; side < SIDES; side++) found.in[side] = read(word, side);
    return found;
  }

  template <class Kept> INLINE void write(Index word, int side, const Kept& amounts) const {
    UNROLL
    for (int i = 0; i < Kept::COUNT; i++)
      if (Kept::exists(i)) state.own(word_of_field(word, side, Kept::component(i))) = as_bits(amounts.of[i]);
  }

  INLINE void write(Index word, const Contents& contents) const {
    UNROLL
    for (int side = 0; side < SIDES; side++) write(word, side, contents.in[side]);
  }

  // Borrows or gives back pages. False if there are too few.
  INLINE bool resize(Index slot, Index before, Index after) const {
    const Index had = u32(before + PAGE - 1) / PAGE, needs = u32(after + PAGE - 1) / PAGE;
    if (LIKELY(had == needs)) return true;
    for (Index page = needs; page < had; page++) pages().give_back(slot, page);
    for (Index page = had; page < needs; page++)
      if (!pages().borrow(slot, page)) return false;
    return true;
  }

  // The last of its kind takes its place, so that all other pairs stay together.
  INLINE void remove(Label label, Index slot, Index word, Lengths lengths) const {
    if (label.is_shared()) {
      const Index last = at(slot, lengths.shared - 1);
      write(word, read(last));
      if (IS_DIFFERENCE && (lengths.plus | lengths.minus)) {
        KEEP_ROLLED
        for (int side = lengths.plus ? 0 : 1; side <= (lengths.minus ? 1 : 0); side++)
          write(last, side, read(at(slot, lengths.shared + lengths.own(side) - 1), side));
      }
    } else {
      write(word, label.side(), read(at(slot, lengths.shared + lengths.own(label.side()) - 1), label.side()));
    }
    resize(slot, lengths.longer(), lengths.with(label, -1).longer());
  }

  // A ⊕ or a ⊖ goes to the end of its list. If the other list is longer, that pairs it, which is the cleanup.
  INLINE bool insert(Label label, Index slot, const Contents& contents, Lengths lengths) const {
    if (!resize(slot, lengths.longer(), lengths.with(label, 1).longer())) return false;
    if (!label.is_shared()) {
      write(at(slot, lengths.shared + lengths.own(label.side())), label.side(), contents.on(label.side()));
      return true;
    }
    const Index word = at(slot, lengths.shared);
    if (IS_DIFFERENCE && (lengths.plus | lengths.minus)) {
      KEEP_ROLLED
      for (int side = lengths.plus ? 0 : 1; side <= (lengths.minus ? 1 : 0); side++)
        write(at(slot, lengths.shared + lengths.own(side)), side, read(word, side));
    }
    write(word, contents);
    return true;
  }

 private:
  INLINE Pages pages() const { return {settings, state}; }
};
