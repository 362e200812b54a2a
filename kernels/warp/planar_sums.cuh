// Prefix sums of count × tickets, for a warp whose particles have records.
//
// The tree is that of prefix_sums.cuh: a node has 32 children, and lane l keeps the sum over the children after l.
// But records need the registers and crowd the cache. So the roots stay in shared memory while the replica runs, and a
// node holds each basis's sums together, of which a search reads only its own. Its leaves are groups of slots, within
// which a search adds up the counts afresh. Most trees are then only a root.
#pragma once
#include "tickets.cuh"

constexpr int USED_BASES = PAIR_BASES + MOVERS;  // any other is padding
constexpr int NODE_WORDS = USED_BASES * TEAM, ROOT_WORDS = TREES * NODE_WORDS;

// Larger roots would leave room for fewer than 12 warps in 96 kB, so they are used where they lie.
constexpr int MOST_SHARED_WORDS = 768;
constexpr bool SHARES_ROOTS = ROOT_WORDS <= MOST_SHARED_WORDS;
__shared__ i64 roots_of_block[BLOCK / TEAM][SHARES_ROOTS ? ROOT_WORDS : 1];

static_assert(2 * GROUP_SLOTS == TEAM);

class PrefixSums {
  static constexpr int LEVEL_BITS = 5;
  // No child follows the last, so in a root that lane keeps the total.
  static constexpr int TOTAL_LANE = TEAM - 1;

  const Settings& settings;
  const Tables& tables;
  Words state;
  i64* nodes;  // a heap, with those of all trees side by side
  // The shuffle shows the compiler that all lanes read the same totals, and so take the same branches.
  int warp_in_block = value_of_lane(threadIdx.x / TEAM, 0);

  INLINE i64* roots() const { return SHARES_ROOTS ? roots_of_block[warp_in_block] : nodes; }
  INLINE i64* root(Tree tree) const { return roots() + tree.index * NODE_WORDS; }

  static INLINE Index first_node(int level) { return ((1 << LEVEL_BITS * level) - 1) / (TEAM - 1); }
  INLINE i64* own_part(Tree tree, int level, Index node) const {
    return nodes + ((first_node(level) + node) * ROOT_WORDS + tree.index * NODE_WORDS + lane());
  }

  static INLINE void copy_roots(i64* to, const i64* from) {
    for (int word = lane(); word < ROOT_WORDS; word += TEAM) to[word] = from[word];
  }

  // A GPU issues in order, so it waits only once if all loads come first.
  static INLINE void add_to(i64* part, const Tickets& change) {
    i64 sums[USED_BASES];
    UNROLL
    for (int basis = 0; basis < USED_BASES; basis++) sums[basis] = part[basis * TEAM];
    UNROLL
    for (int basis = 0; basis < USED_BASES; basis++) part[basis * TEAM] = sums[basis] + change.of[basis];
  }

  // The child in whose share the target lies.
  static INLINE int child_at(u64 own_sum, u64 target) { return count_bits(vote(own_sum > target)); }

  struct Group {
    Index first_slot;
    u64 rest;  // how far the target lies into it
  };

  INLINE Group find_group(Tree tree, Basis basis, u64 target) const {
    u64 own_sum = root(tree)[basis.index * TEAM + lane()];
    if (lane() == TOTAL_LANE) own_sum = 0;
    int child = child_at(own_sum, target);
    Index node = child;
    UNROLL
    for (int level = 1; level < WARP_DEPTH; level++) {
      target -= value_of_lane(own_sum, child);
      own_sum = own_part(tree, level, node)[basis.index * TEAM];
      child = child_at(own_sum, target);
      node = node * TEAM + child;
    }
    return {node * GROUP_SLOTS, target - value_of_lane(own_sum, child)};
  }

  // Each half of the warp searches its own group, with a lane for each slot.
  INLINE FoundPair find_in_groups(Tree tree, Basis basis, Group first, Group second) const {
    const bool is_second = lane() >= GROUP_SLOTS;
    const int place = lane() % GROUP_SLOTS;
    const Index slot = (is_second ? second.first_slot : first.first_slot) + place;
    const u64 target = is_second ? second.rest : first.rest;
    u64 tickets = 0, count = 0;
    if (slot < Index(settings.dense)) {
      count = state[COUNTS_AT + slot * LABELS + tree.index];
      tickets = tables.tickets[slot * BASES + basis.index];
    }
    u64 from_here = count * tickets;
    UNROLL
    for (int step = 1; step < GROUP_SLOTS; step *= 2) {
      const u64 later = value_of_later_lane(from_here, step);
      if (place < GROUP_SLOTS - step) from_here += later;
    }
    const u64 rest = target - (from_here - count * tickets);  // which wraps around in the lanes before the slot
    const bool is_found = rest < count * tickets;
    const u32 finders = vote(is_found);
    const u32 member = is_found ? rest / tickets : 0;
    const int first_lane = trailing_zeros(finders), second_lane = highest_bit(int(finders));
    return {{first.first_slot + first_lane, value_of_lane(member, first_lane)},
            {second.first_slot + (second_lane - GROUP_SLOTS), value_of_lane(member, second_lane)}};
  }

 public:
  static constexpr bool FINDS_MEMBERS = true;

  INLINE PrefixSums(const Settings& settings, const Tables& tables, Words state)
      : settings(settings), tables(tables), state(state), nodes(&state.own(Index(settings.tails_at))) {
    if (SHARES_ROOTS) copy_roots(roots(), nodes);
    meet();
  }

  INLINE void put_away() const {
    if (SHARES_ROOTS) copy_roots(nodes, roots());
  }

  INLINE i64 total(Tree tree, Basis basis) const { return root(tree)[basis.index * TEAM + TOTAL_LANE]; }
  INLINE Tickets totals(Tree tree) const {
    Tickets all = {};
    UNROLL
    for (int basis = 0; basis < USED_BASES; basis++) all.of[basis] = total(tree, {basis});
    return all;
  }

  INLINE void add(Tree tree, Index slot, const Tickets& change) const {
    Index node = u32(slot) / GROUP_SLOTS;  // within its level, as if the groups were the last
    UNROLL
    for (int level = WARP_DEPTH - 1; level > 0; level--) {
      const int child = node & (TEAM - 1);
      node >>= LEVEL_BITS;
      if (lane() < child) add_to(own_part(tree, level, node), change);
    }
    meet();  // all lanes read the totals
    if (lane() < node || lane() == TOTAL_LANE) add_to(root(tree) + lane(), change);
    meet();
  }

  // The target must be below the total.
  INLINE Found find(Tree tree, Basis basis, u64 target) const {
    Group group = find_group(tree, basis, target);
    return find_in_groups(tree, basis, group, group).first;
  }

  // Both particles of a term.
  INLINE FoundPair find_pair(Tree tree, Basis basis, u64 first, u64 second) const {
    Group of_first = find_group(tree, basis, first), of_second = find_group(tree, basis.partner(), second);
    return find_in_groups(tree, lane() < GROUP_SLOTS ? basis : basis.partner(), of_first, of_second);
  }
};
