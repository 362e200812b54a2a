// A particle's tickets, and the majorant rates that come from their sums.
#pragma once
#include "layout.cuh"

struct Tickets {
  i64 of[BASES];

  static INLINE Tickets at(const i64* row) {
    Tickets copy;
    UNROLL
    for (int basis = 0; basis < BASES; basis += 2) {
      Two both = *(const Two*)(row + basis);
      copy.of[basis] = both.first;
      copy.of[basis + 1] = both.second;
    }
    return copy;
  }

  INLINE Tickets times(i64 count) const {
    Tickets product;
    UNROLL
    for (int basis = 0; basis < BASES; basis++) product.of[basis] = of[basis] * count;
    return product;
  }
};

// What a search of the prefix sums comes to. Slots are taken from the last to the first.
struct Found {
  Index slot;
  // How far the target lies into the slot's own count × tickets; on a warp, the least of the lanes' values.
  // Sums with FINDS_MEMBERS have already divided it by the tickets.
  u64 rest;
};

struct FoundPair {
  Found first, second;
};

// The tickets for the kernel's terms, as real numbers.
struct PairTickets {
  double of[PAIR_BASES];
};

INLINE PairTickets pair_tickets(const Tickets& tickets) {
  PairTickets found;
  UNROLL
  for (int basis = 0; basis < PAIR_BASES; basis++) found.of[basis] = tickets.of[basis];
  return found;
}

// Within one set each unordered pair counts once, which leaving out the mirror image of every term gives.
enum Pairing { BETWEEN = 1, WITHIN = 2 };

INLINE double term_rate(const PairTickets& first, const PairTickets& second, Basis basis) {
  return first.of[basis.index] * second.of[basis.partner().index];
}

// The rate of pairs with one particle from each of two sets.
template <Pairing STEP = BETWEEN> INLINE double pair_rate(const PairTickets& first, const PairTickets& second) {
  double rate = term_rate(first, second, {0});
  UNROLL
  for (int basis = STEP; basis < PAIR_BASES; basis += STEP) rate += term_rate(first, second, {basis});
  return rate;
}

INLINE double rate_within(const PairTickets& set) { return pair_rate<WITHIN>(set, set); }

struct Term {
  Basis basis;  // of the first particle
  double rest;  // how far the point lies into this term
};

// The term of pair_rate in which a point lies.
template <Pairing STEP = BETWEEN>
INLINE Term choose_term(const PairTickets& first, const PairTickets& second, double point) {
  int chosen = 0;
  u64 rest = as_bits(point);
  UNROLL
  for (int basis = STEP; basis < PAIR_BASES; basis += STEP) {
    point -= term_rate(first, second, {basis - STEP});
    chosen += STEP * (point >= 0);
    // The bits of a negative number are huge, so this needs no branch, which would be a coin toss.
    rest = smaller(rest, as_bits(point));
  }
  return {{chosen}, as_real(rest)};
}

// Whether an attempt is accepted, and for a slope with which sign.
enum Verdict { NEGATIVE = -1, REFUSED, POSITIVE };

// `ratio` is the true rate over its majorant, and `level` is uniform below the majorant of `scale`.
INLINE Verdict verdict_of(Form form, double ratio, double level, double scale) {
  const double signed_rate = scale * ratio;
  if (!form.is_slope()) return Verdict(level < signed_rate);
  return level < signed_rate ? POSITIVE : level < -signed_rate ? NEGATIVE : REFUSED;
}

// What a merge of x and y does. With weights, a particle that is heavier than their sum may live on.
template <class Size> struct MergerOf {
  Size sum;
  bool takes_x, takes_y;
};
