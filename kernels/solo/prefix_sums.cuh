// Prefix sums of count × tickets over the slots of each tree, for a team of one.
//
// A node has four children and holds one subtotal per basis, so an update is one short vector add per
// level, and a search forms each level's prefix sums as it descends. On whole sizes the SMALL commonest
// slots hang in a head three levels deep, and the rest in a tail as deep as it needs. A grid has no
// commonest slots, and so only a tail. Both are stored as heaps.
#pragma once
#include "tickets.cuh"

class PrefixSums {
  static constexpr int HEAD_DEPTH = 3, HEAD_SLOTS = GRID ? 0 : SMALL;
  static constexpr int TAIL_ROOT = GRID ? 0 : 85;  // after the head's last node
  static_assert(SMALL == 1 << 2 * HEAD_DEPTH && TAIL_ROOT * BASES < HEAD_WORDS);

  const Settings& settings;
  Words state;

  // Node 0 of the head holds the total of all slots.
  static INLINE Index head(Tree tree) { return HEADS_AT + tree.index * HEAD_WORDS; }
  INLINE Index tail(Tree tree) const { return Index(settings.tails_at) + tree.index * Index(settings.tail_words); }

  INLINE u64 in_tail(Tree tree, Basis basis) const { return state[head(tree) + TAIL_ROOT * BASES + basis.index]; }

  static INLINE Index first_leaf(int depth) { return 0x5555555555555555 >> (64 - 2 * depth); }

  INLINE void add_to_node(Index heap, Index node, const Tickets& change) const {
    UNROLL
    for (int basis = 0; basis < BASES; basis += 2)
      state.add_two(heap + node * BASES + basis, change.of[basis], change.of[basis + 1]);
  }

  // The root, and the nodes above a slot of the head.
  INLINE void add_along_head(Index heap, Index slot, const Tickets& change) const {
    Index words[HEAD_DEPTH + 1] = {heap};
    UNROLL
    for (int up = 0; up < HEAD_DEPTH; up++)
      words[1 + up] = heap + (first_leaf(HEAD_DEPTH - up) + (slot >> 2 * up)) * BASES;
    UNROLL
    for (int basis = 0; basis < BASES; basis += 2) {
#ifdef THREAD_LAYOUT
      // A GPU issues in order, so it waits only once if all loads come first.
      Two sums[HEAD_DEPTH + 1];
      UNROLL
      for (int i = 0; i <= HEAD_DEPTH; i++) sums[i] = state.own_two(words[i] + basis);
      UNROLL
      for (int i = 0; i <= HEAD_DEPTH; i++)
        state.set_two(words[i] + basis, sums[i].first + change.of[basis], sums[i].second + change.of[basis + 1]);
#else
      UNROLL
      for (int i = 0; i <= HEAD_DEPTH; i++) state.add_two(words[i] + basis, change.of[basis], change.of[basis + 1]);
#endif
    }
  }

  // One step down from `node`, to the child in whose share the target lies. It compiles to no branch.
  static INLINE void descend(const i64* heap, Index& node, u64& target) {
    const i64* children = heap + i64(4 * node + 1) * (BASES * STRIDE);
    i64 beyond = target;  // the target less each prefix sum in turn
    node = 4 * node + 1;
    UNROLL
    for (int child = 3; child > 0; child--) {
      beyond -= children[child * BASES * STRIDE];
      target = beyond < 0 ? target : beyond;
      node -= beyond >> 63;
    }
  }

 public:
  static constexpr bool FINDS_MEMBERS = false;

  INLINE PrefixSums(const Settings& settings, const Tables&, Words state) : settings(settings), state(state) {}
  INLINE void put_away() const {}

  INLINE i64 total(Tree tree, Basis basis) const { return state[head(tree) + basis.index]; }
  INLINE Tickets totals(Tree tree) const {
    Tickets all;
    UNROLL
    for (int basis = 0; basis < BASES; basis++) all.of[basis] = total(tree, {basis});
    return all;
  }

  INLINE void add(Tree tree, Index slot, const Tickets& change) const {
    if (!GRID && LIKELY(slot < HEAD_SLOTS)) return add_along_head(head(tree), slot, change);
    add_to_node(head(tree), 0, change);
    if (!GRID) add_to_node(head(tree), TAIL_ROOT, change);
    slot -= HEAD_SLOTS;
    for (Index first = first_leaf(settings.tail_depth); first; first >>= 2) {
      add_to_node(tail(tree), first + slot, change);
      slot >>= 2;
    }
  }

  // The target must be below the total.
  INLINE Found find(Tree tree, Basis basis, u64 target) const {
    Index node = 0;
    if (!GRID && LIKELY(target >= in_tail(tree, basis))) {
      target -= in_tail(tree, basis);
      const i64* heap = &state.own(head(tree) + basis.index);
      UNROLL
      for (int level = 0; level < HEAD_DEPTH; level++) descend(heap, node, target);
      return {node - first_leaf(HEAD_DEPTH), target};
    }
    const i64* heap = &state.own(tail(tree) + basis.index);
    for (int level = 0; level < settings.tail_depth; level++) descend(heap, node, target);
    return {HEAD_SLOTS + node - first_leaf(settings.tail_depth), target};
  }

  // Both particles of a term. In the tail the searches take turns, so that each runs while the other waits for a load.
  INLINE FoundPair find_pair(Tree tree, Basis basis, u64 first, u64 second) const {
    if (!GRID && (LIKELY(second >= in_tail(tree, basis.partner())) || first >= in_tail(tree, basis)))
      return {find(tree, basis, first), find(tree, basis.partner(), second)};
    const i64 *first_heap = &state.own(tail(tree) + basis.index),
              *second_heap = &state.own(tail(tree) + basis.partner().index);
    Index first_node = 0, second_node = 0;
    for (int level = 0; level < settings.tail_depth; level++) {
      descend(first_heap, first_node, first);
      descend(second_heap, second_node, second);
    }
    const Index to_slot = HEAD_SLOTS - first_leaf(settings.tail_depth);
    return {{first_node + to_slot, first}, {second_node + to_slot, second}};
  }
};
