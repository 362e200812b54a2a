// Prefix sums of count × tickets over the slots of each tree, for a warp whose particles have no records.
//
// A node has 32 children. Lane l holds the sum over the children after l, and alone reads and writes it. So a
// search is a vote and a shuffle for each level, and an update is one add by the lanes before the child: few,
// for the common small sizes. The nodes are stored as a heap, with those of all trees side by side. The roots and
// totals of the first trees stay in registers while the replica runs.
#pragma once
#include "tickets.cuh"

class PrefixSums {
  static constexpr int LEVEL_BITS = 5;
  static constexpr int MOST_HELD = 8 / BASES ? 8 / BASES : 1, HELD = TREES < MOST_HELD ? TREES : MOST_HELD;

  Words state;
  Words own_nodes;  // from this lane's part of the first node
  Tickets held_roots[HELD], held_totals[HELD];

  INLINE Words stored_totals(Tree tree) const { return {&state.own(HEADS_AT + tree.index * HEAD_WORDS)}; }
  static INLINE Index first_node(int level) { return ((1 << LEVEL_BITS * level) - 1) / (TEAM - 1); }
  INLINE Words own_part(Tree tree, int level, Index node) const {
    return {own_nodes.first + i64(node) * (TREES * TEAM * BASES) +
            (first_node(level) * TREES + tree.index) * TEAM * BASES};
  }
  INLINE Words own_root(Tree tree) const { return own_part(tree, 0, 0); }
  static INLINE bool is_held(Tree tree) { return HELD == TREES || tree.index < HELD; }

  static INLINE void store(Words part, const Tickets& tickets) {
    UNROLL
    for (int basis = 0; basis < BASES; basis += 2) part.own_two(basis) = {tickets.of[basis], tickets.of[basis + 1]};
  }
  static INLINE void add_to(Words part, const Tickets& change) {
    UNROLL
    for (int basis = 0; basis < BASES; basis += 2) part.add_two(basis, change.of[basis], change.of[basis + 1]);
  }

  // Registers cannot be indexed, so these go through all of them.
  static INLINE i64 pick(const Tickets (&held)[HELD], Tree tree, Basis basis) {
    i64 picked = held[0].of[0];
    UNROLL
    for (int i = 1; i < HELD * BASES; i++)
      if (i / BASES == tree.index && i % BASES == basis.index) picked = held[i / BASES].of[i % BASES];
    return picked;
  }

  INLINE i64 stored_total(Tree tree, Basis basis) const {
    return value_of_lane(is_leader() ? stored_totals(tree)[basis.index] : 0, 0);
  }

  // The child in whose share the target lies.
  static INLINE int child_at(u64 own_sum, u64 target) { return count_bits(vote(own_sum > target)); }

 public:
  static constexpr bool FINDS_MEMBERS = false;

  INLINE PrefixSums(const Settings& settings, const Tables&, Words state)
      : state(state), own_nodes{&state.own(Index(settings.tails_at) + lane() * BASES)} {
    UNROLL
    for (int tree = 0; tree < HELD; tree++) {
      held_roots[tree] = Tickets::at(own_root({tree}).first);
      UNROLL
      for (int basis = 0; basis < BASES; basis++) held_totals[tree].of[basis] = stored_total({tree}, {basis});
    }
  }

  INLINE void put_away() const {
    UNROLL
    for (int tree = 0; tree < HELD; tree++) {
      store(own_root({tree}), held_roots[tree]);
      if (is_leader()) store(stored_totals({tree}), held_totals[tree]);
    }
  }

  INLINE i64 total(Tree tree, Basis basis) const {
    return is_held(tree) ? pick(held_totals, tree, basis) : stored_total(tree, basis);
  }
  INLINE Tickets totals(Tree tree) const {
    Tickets all;
    UNROLL
    for (int basis = 0; basis < BASES; basis++) all.of[basis] = total(tree, {basis});
    return all;
  }

  INLINE void add(Tree tree, Index slot, const Tickets& change) {
    Index node = slot;  // within its level, as if the slots were the last
    UNROLL
    for (int level = WARP_DEPTH - 1; level > 0; level--) {
      const int child = node & (TEAM - 1);
      node >>= LEVEL_BITS;
      if (lane() < child) add_to(own_part(tree, level, node), change);
    }
    const bool is_before = lane() < node;
    UNROLL
    for (int held = 0; held < HELD; held++) {
      if (held != tree.index) continue;
      UNROLL
      for (int basis = 0; basis < BASES; basis++) {
        held_totals[held].of[basis] += change.of[basis];
        if (is_before) held_roots[held].of[basis] += change.of[basis];
      }
    }
    if (is_held(tree)) return;
    if (is_before) add_to(own_root(tree), change);
    if (is_leader()) add_to(stored_totals(tree), change);
  }

  // Two ⊙ particles become one, and all three slots are below TEAM. No other node changes.
  INLINE void merge_in_first_node(Index x, const Tickets& of_x, Index y, const Tickets& of_y, Index sum,
                                  const Tickets& of_sum) {
    Tickets own;
    UNROLL
    for (int basis = 0; basis < BASES; basis++) {
      own.of[basis] = of_sum.of[basis] - (lane() < x ? of_x.of[basis] : 0) - (lane() < y ? of_y.of[basis] : 0);
      held_totals[0].of[basis] += of_sum.of[basis] - of_x.of[basis] - of_y.of[basis];
    }
    if (lane() < sum) add_to(own_part(Tree::of(Label::shared()), WARP_DEPTH - 1, 0), own);
  }

  // The target must be below the total.
  INLINE Found find(Tree tree, Basis basis, u64 target) const {
    u64 own_sum = is_held(tree) ? pick(held_roots, tree, basis) : own_root(tree)[basis.index];
    Index node = child_at(own_sum, target);
    UNROLL
    for (int level = 1; level < WARP_DEPTH; level++) {
      target -= value_of_lane(own_sum, node & (TEAM - 1));
      own_sum = own_part(tree, level, node)[basis.index];
      node = node * TEAM + child_at(own_sum, target);
    }
    return {node, target - own_sum};  // which wraps around in the lanes before the child
  }
};
