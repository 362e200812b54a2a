// Notes an event's changes to particles with records, and makes them afterwards in two loops. Removing and inserting
// a record take much code, of which the event loop then has one copy.
#pragma once
#include "ensemble.cuh"

// A list in which each item has a place that the compiler knows, so that a GPU keeps them in registers.
template <class Item, int PLACES> class SparseList {
  Item items[PLACES] = {};  // or else a GPU would hold them in registers from one attempt to the next
  int next_place = 0;
  u32 filled = 0;  // a bit for each place

 public:
  INLINE void append_if(bool does, const Item& item) {
    UNROLL
    for (int place = 0; place < PLACES; place++)
      if (place == next_place) items[place] = item;
    filled |= u32(does) << next_place;
    next_place++;
  }

  INLINE bool is_empty() const { return !filled; }

  INLINE Item take_first() {
    const int first = trailing_zeros(filled);
    filled &= filled - 1;
#ifdef HOST_LAYOUT
    return items[first];
#else
    Item item = items[0];
    UNROLL
    for (int place = 1; place < PLACES; place++)
      if (place == first) item = items[place];
    return item;
#endif
  }
};

class NotedChanges {
  struct Removal {
    Label label;
    Index slot, word;
  };
  struct Insertion {
    Label label;
    Body body;
  };
  SparseList<Removal, 3> removals;
  SparseList<Insertion, 4> insertions;

 public:
  INLINE void remove_if(bool does, Label label, const Particle& particle) {
    removals.append_if(does, {label, particle.slot, particle.word});
  }

  INLINE void insert_if(bool does, Label label, const Body& body) {
    insertions.append_if(does && body.size, {label, body});
  }

  INLINE void insert(Label label, const Body& body) { insert_if(true, label, body); }

  INLINE void merge(Label label, const Particle& x, const Particle& y, Merger merger, const Body& body) {
    remove_pair(*this, label, x, y, merger);
    insert(label, body);
  }

  INLINE void apply(Ensemble& ensemble) {
    KEEP_ROLLED
    while (!removals.is_empty()) {
      Removal removal = removals.take_first();
      ensemble.remove(removal.label, {{ensemble.sizes.size_in(removal.slot)}, removal.slot, 0, removal.word});
    }
    KEEP_ROLLED
    while (!insertions.is_empty()) {
      Insertion insertion = insertions.take_first();
      ensemble.insert(insertion.label, insertion.body);
    }
  }
};
