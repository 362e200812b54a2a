// The labelled particles of one replica, as a count for each label and size.
#pragma once
#include "records.cuh"

// Generated: the size space, whole_sizes.cuh or grid_sizes.cuh, and the prefix sums of solo/ or warp/.
#include "choices.cuh"

struct Particle : Body {
  Index slot;
  u64 rest;      // how far the draw fell into its slot's tickets
  Index word;    // of its records, if it has any
  Index member;  // of its label in its slot, if it has records
};

// Removing a record moves the last one, so the later of two in one list goes first.
template <class Changes>
INLINE void remove_pair(Changes& changes, Label label, const Particle& x, const Particle& y, Merger merger) {
  const bool is_y_later = FIELDS && y.member > x.member && x.slot == y.slot && merger.takes_x && merger.takes_y;
  changes.remove_if(merger.takes_x, label, {{x.size}, x.slot, 0, is_y_later ? y.word : x.word});
  changes.remove_if(merger.takes_y, label, {{y.size}, y.slot, 0, is_y_later ? x.word : y.word});
}

// The counts alone. Each is written by the lane that owns its slot. With records, all lanes read it.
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
        sums(settings, tables, state),
        status(Status(state[STATUS])),
        population(PROCESSES ? state[POPULATION] : 0) {}

  INLINE void put_away() const {
    sums.put_away();
    state.set(STATUS, status);
    if (PROCESSES) state.set(POPULATION, population);
  }

  INLINE Census census() const { return {sizes}; }
  INLINE bool holds(Label label, Index slot) const {
    if (FIELDS) return count(label, slot);
    return vote(owns(slot) && census().count(label, slot));
  }
  INLINE i64 count(Label label, Index slot) const {
    if (FIELDS) return census().count(label, slot);
    return value_of_lane(owns(slot) ? census().count(label, slot) : 0, slot & (TEAM - 1));
  }
  INLINE bool is_empty(Index slot) const { return !vote(owns(slot) && census().has_any(slot)); }

  INLINE Tickets tickets(int majorant, Size size) const { return Tickets::at(sizes.ticket_row(majorant, size)); }
  INLINE PairTickets totals(Tree tree) const { return pair_tickets(sums.totals(tree)); }

  // Where a fraction of 2^64 falls among the particles of a tree, by their tickets in one basis.
  INLINE u64 target(Tree tree, Basis basis, u64 fraction) const {
    return high_product(fraction, sums.total(tree, basis));
  }

  INLINE Particle particle_at(Found found) const { return {{sizes.size_in(found.slot)}, found.slot, found.rest}; }
  INLINE Particle particle_at(Tree tree, Basis basis, u64 target) const {
    return particle_at(sums.find(tree, basis, target));
  }

  INLINE Records records() const { return {settings, state}; }
  INLINE Lengths lengths(Index slot) const {
    if (!IS_DIFFERENCE) return {Index(count(Label::shared(), slot)), 0, 0};
    return {Index(count(Label::shared(), slot)), Index(count(Label::of(0, PLUS), slot)),
            Index(count(Label::of(0, MINUS), slot))};
  }

  INLINE Particle with_contents(Particle particle, Tree tree, Basis basis) const {
    if (!FIELDS) return particle;
    particle.member = member_of(particle, basis);
    particle.word = word_of(tree, particle.slot, particle.member);
    particle.contents = records().read(particle.word);
    return particle;
  }

  // Likewise for both particles of a term. A warp looks them up in two lanes, so that it waits only once.
  INLINE void add_contents(Particle& x, Particle& y, Tree tree, Basis basis) const {
    if (!FIELDS) return;
    x.member = member_of(x, basis);
    y.member = member_of(y, basis.partner());
    const bool is_for_y = lane() % 2;
    const Index word = word_of(tree, is_for_y ? y.slot : x.slot, is_for_y ? y.member : x.member);
    x.word = value_of_lane(word, 0);
    y.word = TEAM > 1 ? value_of_lane(word, 1) : word_of(tree, y.slot, y.member);
    x.contents = records().read(x.word);
    y.contents = records().read(y.word);
  }

  INLINE void change(Label label, Index slot, Size size, i64 amount) {
    if (!FIELDS && owns(slot)) census().count(label, slot) += amount;
    sums.add(Tree::of(label), slot, tickets(0, size).times(amount));
    if (FIELDS) {  // the barriers of the sums have ordered all earlier reads
      if (owns(slot)) census().count(label, slot) += amount;
      meet();
    }
    if (PROCESSES) population += amount;
    if (SLOPES && label.is_shared()) {
      UNROLL
      for (int pair = 0; pair < SLOPES; pair++)
        sums.add(Tree::of_slope(pair), slot, tickets(Form::slope(pair).majorant(), size).times(amount));
    }
  }

  INLINE void remove(Label label, const Particle& particle) {
    // The lengths are loaded first and used last, so that a GPU waits for them and for the sums at once.
    Lengths before = FIELDS ? lengths(particle.slot) : Lengths{};
    change(label, particle.slot, particle.size, -1);
    if (FIELDS) records().remove(label, particle.slot, particle.word, before);
    if (!sizes.is_fixed(particle.slot) && is_empty(particle.slot)) sizes.give_back(particle.slot);
  }

  // Add a particle, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed.
  INLINE void insert(Label label, const Body& body) {
    if (FIELDS && UNLIKELY(status == OUT_OF_PAGES)) return;  // a count already claims a page that does not exist
    const Size size = body.size;
    const Index slot = sizes.slot_for(size, status);
    if ((GRID || (METHOD == TANGENT && !sizes.is_fixed(size))) && UNLIKELY(!slot)) return;
    Lengths before = FIELDS ? lengths(slot) : Lengths{};
    Label counted = label;
    if (CLEANUP && !label.is_shared() && holds(label.opposite(), slot)) {
      if (METHOD == TANGENT) return remove(label.opposite(), {{size}, slot});
      change(label.opposite(), slot, size, -1);
      counted = Label::shared();
    }
    change(counted, slot, size, 1);
    if (GRID || (METHOD == TANGENT && !counted.is_shared())) check_range(counted);
    if (FIELDS && UNLIKELY(!records().insert(label, slot, body.contents, before))) status = OUT_OF_PAGES;
  }

  // A ⊙ that takes up a much smaller one mostly stays in its class. Then only its record changes, which this does.
  // It returns what is left to do of the merge, whose sum is then 0.
  INLINE Merger absorb(const Particle& x, const Particle& y, Merger merger, const Contents& contents) const {
    const bool stays_x = merger.takes_x && merger.sum == x.size;
    const bool stays_y = merger.takes_y && merger.sum == y.size;
    if (!stays_x && !stays_y) return merger;
    const Index slot = merger.sum;
    records().replace(slot, stays_x ? x.word : y.word, contents, count(Label::shared(), slot));
    return {0, merger.takes_x && !stays_x, merger.takes_y && !stays_y};
  }

  INLINE void merge(Label label, const Particle& x, const Particle& y, Merger merger, const Body& body) {
    const Size sum = merger.sum;
#if defined(WARP_LAYOUT) && !HAS_RECORDS
    // Where each of the three has its own lane, the changes go side by side.
    if (!GRID && !SLOPES && label.is_shared() && sum < TEAM) {
      if (lane() <= sum) census().count(label, lane()) += (lane() == sum) - (lane() == x.slot) - (lane() == y.slot);
      return sums.merge_in_first_node(x.slot, tickets(0, x.size), y.slot, tickets(0, y.size), sum, tickets(0, sum));
    }
#endif
    remove_pair(*this, label, x, y, merger);
    insert(label, body);
  }

  INLINE void remove_if(bool does, Label label, const Particle& particle) {
    if (does) remove(label, particle);
  }

  INLINE void insert_if(bool does, Label label, const Body& body) {
    if (does) insert(label, body);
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
  // Where a draw fell within its slot says which member it is.
  INLINE Index member_of(const Particle& particle, Basis basis) const {
    if (PrefixSums::FINDS_MEMBERS) return particle.rest;
    return particle.rest / u64(sizes.ticket_row(0, particle.size)[basis.index]);
  }

  // With records, every tree is a label's.
  INLINE Index word_of(Tree tree, Index slot, Index member) const {
    const Index before = Label{tree.index}.is_shared() ? 0 : count(Label::shared(), slot);
    return records().at(slot, before + member);
  }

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
