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

constexpr int HEAD_DEPTH = 3, HEAD_NODES = 85;

class PrefixSums {
  Words head;  // its root holds the total of head and tail
  int tail_depth;

  INLINE Words tail() const { return head + HEAD_NODES * BASES; }

  static INLINE void add_to_node(Words node, const Weights& change) {
    UNROLL for (int basis = 0; basis < BASES; basis++) node[basis] += change.of[basis];
  }

  static INLINE i64 first_leaf(int depth) { return 0x5555555555555555 >> (64 - 2 * depth); }

  static INLINE void add_along_path(Words heap, int depth, i64 leaf, const Weights& change) {
    for (i64 first = first_leaf(depth); first; first >>= 2, leaf >>= 2)
      add_to_node(heap + (first + leaf) * BASES, change);
    add_to_node(heap, change);
  }

  static INLINE Found descend(Words heap, int depth, u64 target) {
    i64 node = 0;
    for (int level = 0; level < depth; level++) {
      const Words children = heap + (4 * node + 1) * BASES;
      const u64 one = children[0], two = one + children[BASES], three = two + children[2 * BASES];
      node = 4 * node + 1 + (target >= one) + (target >= two) + (target >= three);
      // A prefix beyond the target wraps to a huge difference, so this needs no branch.
      target = smaller(smaller(target, target - one), smaller(target - two, target - three));
    }
    return {node - first_leaf(depth), target};
  }

 public:
  INLINE PrefixSums(Words words, int tail_depth) : head(words), tail_depth(tail_depth) {}

  INLINE i64 total(int basis) const { return head[basis]; }

  INLINE void add(i64 slot, const Weights& change) const {
    if (slot < SMALL) return add_along_path(head, HEAD_DEPTH, slot, change);
    add_along_path(tail(), tail_depth, slot - SMALL, change);
    add_to_node(head, change);
  }

  // The first slot whose prefix sum exceeds the target, which must be below the total.
  INLINE Found find(int basis, u64 target) const {
    const u64 in_head = head[basis] - tail()[basis];
    if (target < in_head) return descend(head + basis, HEAD_DEPTH, target);
    const Found found = descend(tail() + basis, tail_depth, target - in_head);
    return {found.slot + SMALL, found.rest};
  }
};
