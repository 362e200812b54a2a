// Notes an event's changes, and makes them afterwards. With a replica on each lane of a warp, the lanes
// then share one set of updates, whatever their events were. For particles with records, see noted.cuh.
#pragma once
#include "ensemble.cuh"

class DeferredChanges {
  static constexpr int MOST_REMOVED = 3, MOST_INSERTED = PROCESSES ? 4 : 3, NONE = -1;
  Label removed_labels[MOST_REMOVED], inserted_labels[MOST_INSERTED];
  Particle removed[MOST_REMOVED] = {};
  Size inserted[MOST_INSERTED] = {};
  int removals = 0, insertions = 0;  // known to the compiler along each path, so the arrays stay in registers

 public:
  INLINE DeferredChanges() {
    UNROLL
    for (int i = 0; i < MOST_REMOVED; i++) removed_labels[i] = {NONE};
    UNROLL
    for (int i = 0; i < MOST_INSERTED; i++) inserted_labels[i] = {NONE};
  }

  INLINE void remove_if(bool does, Label label, const Particle& particle) {
    UNROLL
    for (int i = 0; i < MOST_REMOVED; i++) {
      if (i != removals) continue;
      removed_labels[i] = {does ? label.index : NONE};
      removed[i] = particle;
    }
    removals++;
  }
  INLINE void remove(Label label, const Particle& particle) { remove_if(true, label, particle); }

  INLINE void insert_if(bool does, Label label, const Body& body) {
    UNROLL
    for (int i = 0; i < MOST_INSERTED; i++) {
      if (i != insertions) continue;
      inserted_labels[i] = {does ? label.index : NONE};
      inserted[i] = body.size;
    }
    insertions++;
  }

  INLINE void insert(Label label, const Body& body) { insert_if(true, label, body); }

  INLINE void merge(Label label, const Particle& x, const Particle& y, Merger merger, const Body& body) {
    remove_pair(*this, label, x, y, merger);
    insert(label, body);
  }

  INLINE void apply(Ensemble& ensemble) const {
    UNROLL
    for (int i = 0; i < MOST_REMOVED; i++)
      if (removed_labels[i].index != NONE) ensemble.remove(removed_labels[i], removed[i]);
    UNROLL
    for (int i = 0; i < MOST_INSERTED; i++)
      if (inserted_labels[i].index != NONE) ensemble.insert(inserted_labels[i], {inserted[i]});
  }
};
