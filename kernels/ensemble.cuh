// The labelled particles of one replica, as a count for each label and size.
#pragma once
#include "layout.cuh"

// Generated: the size space, whole_sizes.cuh or grid_sizes.cuh, and the prefix sums of solo/ or warp/.
#include "choices.cuh"

struct Particle {
  Index slot;
  Size size;
  u64 rest;  // below one particle's tickets if the draw fell on the first of its slot
};

// The counts alone. Each belongs to the lane that owns its slot.
struct Census {
  Sizes sizes;

  INLINE i64& count(Label label, Index slot) const { return sizes.state.own(COUNTS_AT + slot * LABELS + label.index); }

  INLINE bool has_any(Index slot) const {
    i64 any = 0;
    UNROLL
    for (int label = 0; label < LABELS; label++) any |= count({label}, slot);
    return any;
  }
};

// A running replica. It must be put away before its words are looked at.
struct Ensemble {
  const Settings& settings;
  const Tables& tables;
  Words state;
  Sizes sizes;
  PrefixSums sums;
  Status status;
  i64 population;  // of all labels; kept only where processes can make it grow

  INLINE Ensemble(const Settings& settings, const Tables& tables, Words state)
      : settings(settings),
        tables(tables),
        state(state),
        sizes{settings, tables, state},
        sums(settings, state),
        status(Status(state[STATUS])),
        population(PROCESSES ? state[POPULATION] : 0) {}

  INLINE void put_away() const {
    sums.put_away();
    state.set(STATUS, status);
    if (PROCESSES) state.set(POPULATION, population);
  }

  INLINE Census census() const { return {sizes}; }
  INLINE bool holds(Label label, Index slot) const { return vote(owns(slot) && census().count(label, slot)); }
  INLINE i64 count(Label label, Index slot) const {
    return value_of_lane(owns(slot) ? census().count(label, slot) : 0, slot & (TEAM - 1));
  }
  INLINE bool is_empty(Index slot) const { return !vote(owns(slot) && census().has_any(slot)); }

  INLINE Tickets tickets(int majorant, Size size) const { return Tickets::at(sizes.ticket_row(majorant, size)); }
  INLINE PairTickets totals(Tree tree) const { return pair_tickets(sums.totals(tree)); }

  // Where a fraction of 2^64 falls among the particles of a tree, by their tickets in one basis.
  INLINE u64 target(Tree tree, Basis basis, u64 fraction) const {
    return high_product(fraction, sums.total(tree, basis));
  }

  INLINE Particle particle_at(Found found) const { return {found.slot, sizes.size_in(found.slot), found.rest}; }
  INLINE Particle particle_at(Tree tree, Basis basis, u64 target) const {
    return particle_at(sums.find(tree, basis, target));
  }

  INLINE void change(Label label, Index slot, Size size, i64 amount) {
    if (owns(slot)) census().count(label, slot) += amount;
    sums.add(Tree::of(label), slot, tickets(0, size).times(amount));
    if (PROCESSES) population += amount;
    if (SLOPES && label.is_shared()) {
      UNROLL
      for (int pair = 0; pair < SLOPES; pair++)
        sums.add(Tree::of_slope(pair), slot, tickets(Form::slope(pair).majorant(), size).times(amount));
    }
  }

  INLINE void remove(Label label, const Particle& particle) {
    change(label, particle.slot, particle.size, -1);
    if (!sizes.is_fixed(particle.slot) && is_empty(particle.slot)) sizes.give_back(particle.slot);
  }

  // Add a particle, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed.
  INLINE void insert(Label label, Size size) {
    const Index slot = sizes.slot_for(size, status);
    if ((GRID || (METHOD == TANGENT && !sizes.is_fixed(size))) && UNLIKELY(!slot)) return;
    if (CLEANUP && !label.is_shared() && holds(label.opposite(), slot)) {
      if (METHOD == TANGENT) return remove(label.opposite(), {slot, size, 0});
      change(label.opposite(), slot, size, -1);
      label = Label::shared();
    }
    change(label, slot, size, 1);
    if (GRID || (METHOD == TANGENT && !label.is_shared())) check_range(label);
  }

  INLINE void merge(Label label, const Particle& x, const Particle& y, Merger merger) {
    const Size sum = merger.sum;
#ifdef WARP_LAYOUT
    // Where each of the three has its own lane, the changes go side by side.
    if (!GRID && !SLOPES && label.is_shared() && sum < TEAM) {
      if (lane() <= sum) census().count(label, lane()) += (lane() == sum) - (lane() == x.slot) - (lane() == y.slot);
      return sums.merge_in_first_node(x.slot, tickets(0, x.size), y.slot, tickets(0, y.size), sum, tickets(0, sum));
    }
#endif
    remove_if(merger.takes_x, label, x);
    remove_if(merger.takes_y, label, y);
    insert(label, sum);
  }

  INLINE void remove_if(bool does, Label label, const Particle& particle) {
    if (does) remove(label, particle);
  }

  INLINE void insert_if(bool does, Label label, Size size) {
    if (does) insert(label, size);
  }

  // Whole sizes keep their mass, which bounds their sums. Nothing bounds those of a grid or of signed particles.
  INLINE void check_range(Label label) {
    i64 excess = excess_of(Tree::of(label));
    if (GRID && SLOPES && label.is_shared()) {
      UNROLL
      for (int pair = 0; pair < SLOPES; pair++) excess |= excess_of(Tree::of_slope(pair));
    }
    if (UNLIKELY(excess || (PROCESSES && population > settings.most_particles))) status = OUT_OF_RANGE;
  }

 private:
  INLINE i64 excess_of(Tree tree) const {
    Tickets all = sums.totals(tree);
    i64 of_pairs = 0, of_processes = 0;
    UNROLL
    for (int basis = 0; basis < PAIR_BASES; basis++) of_pairs |= all.of[basis];
    UNROLL
    for (int basis = PAIR_BASES; basis < PAIR_BASES + MOVERS; basis++) of_processes |= all.of[basis];
    return (of_pairs & -SUM_LIMIT) | (of_processes & -PROCESS_SUM_LIMIT);
  }
};
