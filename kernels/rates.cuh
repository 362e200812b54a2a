// Majorant rates of the channels, and the chance that an attempt is accepted.
#pragma once
#include "ensemble.cuh"

// A real number for each basis. Bases b and b^1 are the two factors of one term.
struct Factors { double of[BASES]; };

INLINE Factors to_factors(const Weights& weights) {
  Factors factors;
  UNROLL for (int basis = 0; basis < BASES; basis++) factors.of[basis] = weights.of[basis];
  return factors;
}

INLINE Factors totals(const Ensemble& ensemble, int tree) {
  Factors factors;
  UNROLL for (int basis = 0; basis < BASES; basis++) factors.of[basis] = ensemble.sums(tree).total(basis);
  return factors;
}

// The rate of pairs with one particle from each of two sets. Within one set each unordered pair
// counts once, which STEP = 2 gives by leaving out the mirror image of every term.
template <int STEP = 1> INLINE double pair_rate(const Factors& first, const Factors& second) {
  double rate = first.of[0] * second.of[1];
  UNROLL for (int basis = STEP; basis < BASES; basis += STEP) rate += first.of[basis] * second.of[basis ^ 1];
  return rate;
}

INLINE double rate_within(const Factors& set) { return pair_rate<2>(set, set); }

struct Term {
  int basis;    // of the first particle
  double rest;  // how far the point lies into this term
};

// The term of pair_rate in which a point lies.
template <int STEP = 1> INLINE Term choose_term(const Factors& first, const Factors& second, double point) {
  int chosen = 0;
  u64 rest = as_bits(point);
  UNROLL for (int basis = STEP; basis < BASES; basis += STEP) {
    point -= first.of[basis - STEP] * second.of[(basis - STEP) ^ 1];
    // The bits of a negative number are huge, so this needs no branch, which would be a coin toss.
    chosen += STEP * (point >= 0), rest = smaller(rest, as_bits(point));
  }
  return {chosen, as_real(rest)};
}

// What a ⊙ particle can meet. Double takes the larger side of every term, which bounds the paper's
// T(∨, y) at about half the rate of its T(+, y) + T(-, y). The first rejection step makes up the rest.
INLINE i64 either_side(const Ensemble& ensemble, int pair, int basis) {
  return larger(ensemble.sums(PLUS + 2 * pair).total(basis), ensemble.sums(MINUS + 2 * pair).total(basis));
}

INLINE Factors either_side(const Ensemble& ensemble, int pair) {
  Factors factors;
  UNROLL for (int basis = 0; basis < BASES; basis++) factors.of[basis] = either_side(ensemble, pair, basis);
  return factors;
}

// Channels in order: ⊙⊙; ⊙ with a side (Single) or with a pair of sides (Double, tangent); ⊕⊕, ⊖⊖.
constexpr int SHARED_CHANNELS = METHOD != INDEPENDENT;
constexpr int MIXED_CHANNELS = METHOD == SINGLE ? 2 : METHOD == DOUBLE || METHOD == TANGENT ? PAIRS : 0;
constexpr int SIDE_CHANNELS = METHOD == TANGENT || METHOD == PLAIN ? 0 : 2;
constexpr int CHANNELS = SHARED_CHANNELS + MIXED_CHANNELS + SIDE_CHANNELS;

struct Channel {
  int index;
  double rest;  // how far the point lies into this channel's rate
};

template <int COUNT> struct RunningRates {
  double ends[COUNT];
  INLINE void set(int index, double rate) { ends[index] = index ? ends[index - 1] + rate : rate; }
  INLINE double total() const { return ends[COUNT - 1]; }
  INLINE Channel choose(double point) const {
    int index = 0;
    double passed = 0;
    UNROLL for (int next = 1; next < COUNT; next++) {
      index += point >= ends[next - 1];
      passed = point >= ends[next - 1] ? ends[next - 1] : passed;
    }
    return {index, point - passed};
  }
};

INLINE RunningRates<CHANNELS> channel_rates(const Ensemble& ensemble) {
  RunningRates<CHANNELS> rates;
  Factors shared = totals(ensemble, SHARED);
  if (SHARED_CHANNELS) rates.set(0, rate_within(shared));
  UNROLL for (int i = 0; i < MIXED_CHANNELS; i++)
    rates.set(1 + i, pair_rate(shared, METHOD == SINGLE ? totals(ensemble, PLUS + i) : either_side(ensemble, i)));
  UNROLL for (int side = 0; side < SIDE_CHANNELS; side++)
    rates.set(CHANNELS - 2 + side, rate_within(totals(ensemble, PLUS + side)));
  return rates;
}

INLINE RunningRates<PAIRS> source_rates(const Ensemble& ensemble) {
  RunningRates<PAIRS> rates = {};
  UNROLL for (int pair = 0; pair < SOURCES; pair++)
    rates.set(pair, ensemble.tables.scales[2 * (1 + pair) + 1] * rate_within(totals(ensemble, LABELS + pair)));
  return rates;
}

// K⁺ or K⁻ under majorant 0, and ∂K/∂λ under the others.
INLINE double true_rate(const Tables& tables, int majorant, int side, i64 x, i64 y) {
  if (majorant) return kernel_slope(majorant - 1, x, y, tables.constants + (1 + majorant) * CONSTANTS);
  return kernel_rate(x, y, tables.constants + side * CONSTANTS);
}

// The true rate over its majorant. The plan has checked every entry of the table, and the rest are checked here.
INLINE double acceptance(const Ensemble& ensemble, int majorant, int side, i64 x, i64 y) {
  const Tables& tables = ensemble.tables;
  if (LIKELY((x | y) < SMALL)) return tables.ratios[((majorant * SMALL + x) * SMALL + y) * 2 + side];
  const double bound = pair_rate(to_factors(ensemble.weights(majorant, x)), to_factors(ensemble.weights(majorant, y)));
  const double ratio = true_rate(tables, majorant, side, x, y) / (tables.scales[2 * majorant] * bound);
  if (ratio <= 1 && ratio >= (majorant ? -1 : 0)) return ratio;
  const Words state = ensemble.state;
  state[STATUS] = majorant ? BAD_SLOPE : BAD_RATE;
  state[FAULT_X] = x, state[FAULT_Y] = y, state[FAULT_PAIR] = majorant ? majorant - 1 : side;
  return 0;
}

// Whether any pair has a positive rate. If none has, the state stands for all later times.
RARE bool can_change(const Ensemble& ensemble) {
  const i64 slots = ensemble.slots_in_use();
  for (i64 i = 1; i < slots; i++) {
    if (ensemble.is_empty(i)) continue;
    for (i64 j = 1; j < slots; j++) {
      if (ensemble.is_empty(j)) continue;
      const i64 x = ensemble.size_in(i), y = ensemble.size_in(j);
      // Case 0 or 1 asks about a side's kernel, and the later cases about a source.
      for (int which = 0; which < 2 + SOURCES; which++) {
        i64 first = ensemble.count(SHARED, i), second = ensemble.count(SHARED, j) - (i == j);
        if (METHOD != TANGENT) {
          first += ensemble.count(PLUS + which, i), second += ensemble.count(PLUS + which, j);
        } else if (which == 1) {  // a signed particle with a base particle
          first = 0, second = ensemble.count(SHARED, j);
          for (int label = PLUS; label < LABELS; label++) first += ensemble.count(label, i);
        }
        if (first > 0 && second > 0 && true_rate(ensemble.tables, larger(which - 1, 0), which, x, y) != 0)
          return true;
      }
    }
  }
  return false;
}
