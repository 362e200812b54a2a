// A particle's weights, and the majorant rates that come from their sums.
#pragma once
#include "layout.cuh"

struct Weights {
  i64 of[BASES];

  static INLINE Weights at(const i64* row) {
    Weights copy;
    UNROLL for (int basis = 0; basis < BASES; basis += 2) {
      Two both = *(const Two*)(row + basis);
      copy.of[basis] = both.first;
      copy.of[basis + 1] = both.second;
    }
    return copy;
  }

  INLINE Weights times(i64 count) const {
    Weights product;
    UNROLL for (int basis = 0; basis < BASES; basis++) product.of[basis] = of[basis] * count;
    return product;
  }
};

// What a search of the prefix sums comes to. Slots are taken from the last to the first.
struct Found {
  Index slot;
  u64 rest;  // how far the target lies into the slot's own count × weight; on a warp, the least of the lanes' values
};

// A real number for each factor of the kernel's majorant.
struct Factors {
  double of[FACTORS];
};

INLINE Factors to_factors(const Weights& weights) {
  Factors factors;
  UNROLL for (int basis = 0; basis < FACTORS; basis++) factors.of[basis] = weights.of[basis];
  return factors;
}

// Within one set each unordered pair counts once, which leaving out the mirror image of every term gives.
enum Pairing { BETWEEN = 1, WITHIN = 2 };

INLINE double term_rate(const Factors& first, const Factors& second, Basis basis) {
  return first.of[basis.index] * second.of[basis.partner().index];
}

// The rate of pairs with one particle from each of two sets.
template <Pairing STEP = BETWEEN> INLINE double pair_rate(const Factors& first, const Factors& second) {
  double rate = term_rate(first, second, {0});
  UNROLL for (int basis = STEP; basis < FACTORS; basis += STEP) rate += term_rate(first, second, {basis});
  return rate;
}

INLINE double rate_within(const Factors& set) { return pair_rate<WITHIN>(set, set); }

struct Term {
  Basis basis;  // of the first particle
  double rest;  // how far the point lies into this term
};

// The term of pair_rate in which a point lies.
template <Pairing STEP = BETWEEN> INLINE Term choose_term(const Factors& first, const Factors& second, double point) {
  int chosen = 0;
  u64 rest = as_bits(point);
  UNROLL for (int basis = STEP; basis < FACTORS; basis += STEP) {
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
