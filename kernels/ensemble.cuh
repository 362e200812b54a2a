// The labelled particles of one replica, as a count for each label and size.
#pragma once
#include "prefix_sums.cuh"

struct Particle {
  i64 slot, size;
  u64 rest;  // below one particle's weight if the draw fell on the first of its slot
};

struct Ensemble {
  const Settings& settings;
  const Tables& tables;
  Words state;

  INLINE i64& count(int label, i64 slot) const { return state[COUNTS_AT + slot * LABELS + label]; }
  INLINE i64 slots_in_use() const { return settings.dense + state[BORROWED_END]; }
  // The first test repeats one that has just been made, so it costs nothing where it holds.
  INLINE bool is_dense(i64 slot) const { return LIKELY(slot < SMALL) || slot < settings.dense; }
  INLINE i64 size_in(i64 slot) const { return is_dense(slot) ? slot : borrowed_size(slot); }

  INLINE bool is_empty(i64 slot) const {
    i64 any = 0;
    UNROLL for (int label = 0; label < LABELS; label++) any |= count(label, slot);
    return !any;
  }

  INLINE PrefixSums sums(int tree) const { return {settings, state, tree}; }

  INLINE const i64* weight_row(int majorant, i64 size) const {
    i64 cell = size;
    if (!LIKELY(size < SMALL)) {
      const int shift = 63 - CELL_BITS - leading_zeros(size);
      cell = (shift << CELL_BITS) + (size >> shift);
    }
    return tables.weights + (majorant * settings.cells + cell) * BASES;
  }

  INLINE Weights weights(int majorant, i64 size) const {
    const i64* row = weight_row(majorant, size);
    Weights copy;
    UNROLL for (int basis = 0; basis < BASES; basis++) copy.of[basis] = row[basis];
    return copy;
  }

  INLINE Particle particle_at(int tree, int basis, u64 target) const {
    Found found = sums(tree).find(basis, target);
    return {found.slot, size_in(found.slot), found.rest};
  }

  // A particle drawn in proportion to one basis weight.
  INLINE Particle draw(int tree, int basis, u64 fraction) const {
    return particle_at(tree, basis, high_product(fraction, sums(tree).total(basis)));
  }

  INLINE void change(int label, i64 slot, i64 size, i64 amount) const {
    count(label, slot) += amount;
    sums(label).add(slot, weights(0, size).times(amount));
    if (SOURCES && label == SHARED)
      for (int source = 0; source < SOURCES; source++)
        sums(LABELS + source).add(slot, weights(1 + source, size).times(amount));
  }

  INLINE void remove(int label, const Particle& particle) const {
    change(label, particle.slot, particle.size, -1);
    if (!is_dense(particle.slot) && is_empty(particle.slot)) give_back(particle.slot);
  }

  // Add a particle, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed.
  INLINE void insert(int label, i64 size) const {
    const i64 slot = slot_for(size);
    if (METHOD == TANGENT && !is_dense(size) && !slot) return;
    if (CLEANUP && label != SHARED && count(opposite(label), slot)) {
      if (METHOD == TANGENT) return remove(opposite(label), {slot, size, 0});
      change(opposite(label), slot, size, -1);
      label = SHARED;
    }
    change(label, slot, size, 1);
    if (METHOD == TANGENT && label != SHARED) check_range(label);
  }

  // Nothing bounds the number of signed particles, so they alone can outgrow the range of the sums.
  INLINE void check_range(int label) const {
    i64 all = 0;
    UNROLL for (int basis = 0; basis < BASES; basis++) all |= sums(label).total(basis);
    if (!LIKELY(all < SUM_LIMIT)) state[STATUS] = OUT_OF_RANGE;
  }

  // Slot 0, which no size has, means failure. Conserved mass rules that out but for signed particles.
  INLINE i64 slot_for(i64 size) const {
    if (is_dense(size)) return size;
    for (i64 slot = bucket(size); slot; slot = link(slot))
      if (borrowed_size(slot) == size) return slot;
    return borrow(size);
  }

 private:
  INLINE i64& borrowed_size(i64 slot) const { return state[settings.sizes_at + slot - settings.dense]; }
  // The next slot of the same bucket, or of the stack of free slots.
  INLINE i64& link(i64 slot) const { return state[settings.links_at + slot - settings.dense]; }
  INLINE i64& bucket(i64 size) const {
    return state[settings.buckets_at + (size * 0x9e3779b97f4a7c15ull >> 32 & (settings.buckets - 1))];
  }

  INLINE i64 borrow(i64 size) const {
    i64 slot = state[FIRST_FREE];
    if (size > settings.largest_size) return state[STATUS] = OUT_OF_RANGE, 0;
    if (slot) state[FIRST_FREE] = link(slot);
    else if (state[BORROWED_END] < settings.borrowed) slot = settings.dense + state[BORROWED_END]++;
    else return state[STATUS] = OUT_OF_SLOTS, 0;
    borrowed_size(slot) = size, link(slot) = bucket(size), bucket(size) = slot;
    state[BORROWED_LIVE]++;
    return slot;
  }

  INLINE void give_back(i64 slot) const {
    i64* referrer = &bucket(borrowed_size(slot));
    while (*referrer != slot) referrer = &link(*referrer);
    *referrer = link(slot);
    link(slot) = state[FIRST_FREE], state[FIRST_FREE] = slot;
    state[BORROWED_LIVE]--;
  }
};
