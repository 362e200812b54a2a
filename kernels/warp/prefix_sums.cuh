// Prefix sums of count × weight over the slots of each tree, for a warp.
//
// A node has 32 children. Lane l holds the sum over the children after l, and alone reads and writes it. So a
// search is a vote and a shuffle for each level, and an update is one add by the lanes before the child: few,
// for the common small sizes. The nodes are stored as a heap. The roots and totals of the first trees stay
// in registers while the replica runs.
#pragma once
#include "weights.cuh"

class PrefixSums {
  static constexpr int LEVEL_BITS = 5;
  static constexpr int MOST_HELD = 8 / BASES ? 8 / BASES : 1, HELD = TREES < MOST_HELD ? TREES : MOST_HELD;

  const Settings& settings;
  Words state;
  Weights held_roots[HELD], held_totals[HELD];

  static INLINE Index totals_at(Tree tree) { return HEADS_AT + tree.index * HEAD_WORDS; }
  INLINE Index own_part(Tree tree, Index node) const {
    return Index(settings.tails_at) + tree.index * Index(settings.tail_words) + (node * TEAM + lane()) * BASES;
  }
  static INLINE bool is_held(Tree tree) { return HELD == TREES || tree.index < HELD; }

  INLINE Weights load(Index at) const { return Weights::at(&state.own(at)); }
  INLINE void store(Index at, const Weights& weights) const {
    UNROLL for (int basis = 0; basis < BASES; basis += 2)
      state.own_two(at + basis) = {weights.of[basis], weights.of[basis + 1]};
  }
  INLINE void add_at(Index at, const Weights& change) const {
    UNROLL for (int basis = 0; basis < BASES; basis += 2)
      state.add_two(at + basis, change.of[basis], change.of[basis + 1]);
  }

  // Registers cannot be indexed, so these go through all of them.
  static INLINE i64 pick(const Weights (&held)[HELD], Tree tree, Basis basis) {
    i64 picked = held[0].of[0];
    UNROLL for (int i = 1; i < HELD * BASES; i++)
      if (i / BASES == tree.index && i % BASES == basis.index) picked = held[i / BASES].of[i % BASES];
    return picked;
  }

  INLINE i64 stored_total(Tree tree, Basis basis) const {
    return value_of_lane(is_leader() ? state[totals_at(tree) + basis.index] : 0, 0);
  }

  // The child in whose share the target lies.
  static INLINE int descend(u64 own_sum, u64& target) {
    const int child = count_bits(vote(own_sum > target));
    target -= value_of_lane(own_sum, child);
    return child;
  }

 public:
  INLINE PrefixSums(const Settings& settings, Words state) : settings(settings), state(state) {
    UNROLL for (int tree = 0; tree < HELD; tree++) {
      held_roots[tree] = load(own_part({tree}, 0));
      UNROLL for (int basis = 0; basis < BASES; basis++) held_totals[tree].of[basis] = stored_total({tree}, {basis});
    }
  }

  INLINE void put_away() const {
    UNROLL for (int tree = 0; tree < HELD; tree++) {
      store(own_part({tree}, 0), held_roots[tree]);
      if (is_leader()) store(totals_at({tree}), held_totals[tree]);
    }
  }

  INLINE i64 total(Tree tree, Basis basis) const {
    return is_held(tree) ? pick(held_totals, tree, basis) : stored_total(tree, basis);
  }
  INLINE Weights totals(Tree tree) const {
    Weights all;
    UNROLL for (int basis = 0; basis < BASES; basis++) all.of[basis] = total(tree, {basis});
    return all;
  }

  INLINE void add(Tree tree, Index slot, const Weights& change) {
    Index place = slot + Index(settings.first_leaf);  // in the heap, as if the slots were its last level
    KEEP_ROLLED do {
      const int child = (place - 1) & (TEAM - 1);
      place = (place - 1) >> LEVEL_BITS;
      if (lane() < child) add_at(own_part(tree, place), change);
    } while (place > TEAM);
    const bool is_before = lane() < place - 1;
    UNROLL for (int held = 0; held < HELD; held++) {
      if (held != tree.index) continue;
      UNROLL for (int basis = 0; basis < BASES; basis++) {
        held_totals[held].of[basis] += change.of[basis];
        if (is_before) held_roots[held].of[basis] += change.of[basis];
      }
    }
    if (is_held(tree)) return;
    if (is_before) add_at(own_part(tree, 0), change);
    if (is_leader()) add_at(totals_at(tree), change);
  }

  // The target must be below the total.
  INLINE Found find(Tree tree, Basis basis, u64 target) const {
    const u64 in_root = is_held(tree) ? pick(held_roots, tree, basis) : state[own_part(tree, 0) + basis.index];
    Index place = 1 + descend(in_root, target);
    KEEP_ROLLED do {
      place = place * TEAM + 1 + descend(state[own_part(tree, place) + basis.index], target);
    } while (place < Index(settings.first_leaf));
    return {place - Index(settings.first_leaf), target};
  }
};
