// Prefix sums of count × weight over the slots of one label, for all bases at once.
//
// A node has four children and holds one subtotal per basis, so an update is one short vector add per
// level, and a search forms each level's prefix sums as it descends. The SMALL commonest slots hang in
// a head three levels deep, and the rest in a tail as deep as it needs. Both are stored as heaps.
#pragma once
#include "layout.cuh"

struct Weights {
  i64 of[BASES];
  INLINE Weights times(i64 count) const {
    Weights product;
    UNROLL for (int basis = 0; basis < BASES; basis++) product.of[basis] = of[basis] * count;
    return product;
  }
};

struct Found {
  i64 slot;
  u64 rest;  // how far the target lies into the slot's own count × weight
};

class PrefixSums {
  const Settings& settings;
  Words state;
  int tree;

  // Node 0 of the head holds the total of all slots. The tail's root stands after the head's last node.
  INLINE Words head() const { return state + (HEADS_AT + tree * HEAD_WORDS); }
  INLINE Words tail_root() const { return head() + HEAD_NODES * BASES; }
  INLINE Words tail() const { return state + (settings.tails_at + tree * settings.tail_words); }

  static INLINE i64 first_leaf(int depth) { return 0x5555555555555555 >> (64 - 2 * depth); }

  static INLINE void add_to_node(Words node, const Weights& change) {
    UNROLL for (int term = 0; term < TERMS; term++)
      add_two(node + 2 * term, change.of[2 * term], change.of[2 * term + 1]);
  }

  // One step down from `node`, to the child in whose share the target lies. It compiles to no branch.
  static INLINE void descend(Words heap, i64& node, u64& target) {
    const Words children = heap + (4 * node + 1) * BASES;
    i64 beyond = target;  // the target less each prefix sum in turn
    node = 4 * node + 4;
    UNROLL for (int child = 0; child < 3; child++) {
      beyond -= children[child * BASES];
      target = beyond < 0 ? target : beyond;
      node += beyond >> 63;
    }
  }

 public:
  INLINE PrefixSums(const Settings& settings, Words state, int tree) : settings(settings), state(state), tree(tree) {}

  INLINE i64 total(int basis) const { return head()[basis]; }

  INLINE void add(i64 slot, const Weights& change) const {
    add_to_node(head(), change);
    if (LIKELY(slot < SMALL)) {
      UNROLL for (int up = 0; up < HEAD_DEPTH; up++)
        add_to_node(head() + (first_leaf(HEAD_DEPTH - up) + (slot >> 2 * up)) * BASES, change);
      return;
    }
    add_to_node(tail_root(), change);
    slot -= SMALL;
    for (i64 first = first_leaf(settings.tail_depth); first; first >>= 2, slot >>= 2)
      add_to_node(tail() + (first + slot) * BASES, change);
  }

  // The first slot whose prefix sum exceeds the target, which must be below the total.
  INLINE Found find(int basis, u64 target) const {
    const u64 in_head = total(basis) - tail_root()[basis];
    i64 node = 0;
    if (LIKELY(target < in_head)) {
      UNROLL for (int level = 0; level < HEAD_DEPTH; level++) descend(head() + basis, node, target);
      return {node - first_leaf(HEAD_DEPTH), target};
    }
    target -= in_head;
    for (int level = 0; level < settings.tail_depth; level++) descend(tail() + basis, node, target);
    return {SMALL + node - first_leaf(settings.tail_depth), target};
  }
};
