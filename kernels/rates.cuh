// The channels that an attempt can take, and their majorant rates.
#pragma once
#include "ensemble.cuh"
#include "timing.cuh"

enum Kind {
  SHARED_PAIR,   // ⊙ + ⊙
  SINGLE_MIXED,  // ⊙ + ⊕ or ⊙ + ⊖
  DOUBLE_MIXED,  // ⊕ + ⊙ + ⊖
  SIDE_PAIR,     // ⊕ + ⊕ or ⊖ + ⊖
  PAIR_FEED,     // the tangent method's source, from a pair of base particles
  PROCESS,
  PROCESS_FEED,
};

struct Channel {
  Kind kind;
  double rest;  // how far the point lies into this channel's sum of weights
  int pair;
  Side side;
  Subject subject;
  bool is_by_time;  // a feed from the slope of the subject's factor in time, and not of its rate

  INLINE bool is_feed() const { return kind == PAIR_FEED || kind == PROCESS_FEED; }
  INLINE bool is_within() const { return kind != SINGLE_MIXED && kind != DOUBLE_MIXED; }
  INLINE Label own_label() const { return Label::of(pair, side); }

  // The two parts of what a side is accepted by. In a feed, one of them is a slope.
  INLINE Rate size_rate(Side of) const { return is_feed() && !is_by_time ? Rate::slope(pair) : Rate::of(of); }
  INLINE Rate time_rate(Side of) const { return is_feed() && is_by_time ? Rate::slope(pair) : Rate::of(of); }

  INLINE Tree first_tree() const {
    if (is_feed() && !is_by_time) return Tree::of_slope(pair);
    return Tree::of(kind == SIDE_PAIR ? own_label() : Label::shared());
  }
  INLINE Tree second_tree() const { return kind == SINGLE_MIXED ? Tree::of(own_label()) : first_tree(); }
};

struct Choice {
  int index;
  double rest;
};

template <int COUNT> struct RunningRates {
  double ends[COUNT];
  INLINE void set(int index, double rate) { ends[index] = index ? ends[index - 1] + rate : rate; }
  INLINE double total() const { return ends[COUNT - 1]; }
  INLINE Choice choose(double point) const {
    int index = 0;
    double passed = 0;
    UNROLL for (int next = 1; next < COUNT; next++) {
      index += point >= ends[next - 1];
      passed = point >= ends[next - 1] ? ends[next - 1] : passed;
    }
    return {index, point - passed};
  }
};

// What a ⊙ particle can meet. Double takes the larger side of every term, which bounds the paper's
// T(∨, y) at about half the rate of its T(+, y) + T(-, y). The first rejection step makes up the rest.
INLINE i64 either_side(const Ensemble& ensemble, int pair, Basis basis) {
  const PrefixSums& sums = ensemble.sums;
  return larger(sums.total(Tree::of(Label::of(pair, PLUS)), basis), sums.total(Tree::of(Label::of(pair, MINUS)), basis));
}

INLINE Factors either_side(const Ensemble& ensemble, int pair) {
  Factors factors;
  UNROLL for (int basis = 0; basis < FACTORS; basis++) factors.of[basis] = either_side(ensemble, pair, {basis});
  return factors;
}

// Pair channels in order: ⊙⊙; ⊙ with a side (Single) or with a pair of sides (Double, tangent); ⊕⊕, ⊖⊖.
constexpr int SHARED_CHANNELS = METHOD != INDEPENDENT;
constexpr int MIXED_CHANNELS = METHOD == SINGLE ? 2 : METHOD == DOUBLE || METHOD == TANGENT ? PAIRS : 0;
constexpr int SIDE_CHANNELS = IS_DIFFERENCE ? 2 : 0;
constexpr int PAIR_CHANNELS = SHARED_CHANNELS + MIXED_CHANNELS + SIDE_CHANNELS;

INLINE RunningRates<PAIR_CHANNELS> pair_rates(const Ensemble& ensemble) {
  RunningRates<PAIR_CHANNELS> rates;
  Factors shared = ensemble.totals(Tree::of(Label::shared()));
  if (SHARED_CHANNELS) rates.set(0, rate_within(shared));
  UNROLL for (int i = 0; i < MIXED_CHANNELS; i++) {
    Factors other = METHOD == SINGLE ? ensemble.totals(Tree::of(Label::of(0, Side(i)))) : either_side(ensemble, i);
    rates.set(SHARED_CHANNELS + i, pair_rate(shared, other));
  }
  UNROLL for (int side = 0; side < SIDE_CHANNELS; side++)
    rates.set(SHARED_CHANNELS + MIXED_CHANNELS + side, rate_within(ensemble.totals(Tree::of(Label::of(0, Side(side))))));
  return rates;
}

// A process moves particles of every label. Inflow comes to both systems at once, but under Independent to each alone.
INLINE i64 process_weight(const Ensemble& ensemble, int process) {
  if (process >= MOVES) return METHOD == INDEPENDENT ? 2 : 1;
  i64 weight = 0;
  UNROLL for (int label = 0; label < (METHOD == PLAIN ? 1 : LABELS); label++)
    weight += ensemble.sums.total(Tree::of({label}), Basis::of_process(process));
  return weight;
}

struct ChannelRates {
  RunningRates<PAIR_CHANNELS> pairs;
  RunningRates<SUBJECTS> subjects;
  INLINE double total() const { return subjects.total(); }
};

INLINE ChannelRates channel_rates(const Ensemble& ensemble, const double* paces) {
  ChannelRates rates;
  rates.pairs = pair_rates(ensemble);
  rates.subjects.set(0, Subject::kernel().is_timed() ? paces[0] * rates.pairs.total() : rates.pairs.total());
  UNROLL for (int process = 0; process < PROCESSES; process++)
    rates.subjects.set(1 + process, paces[1 + process] * double(process_weight(ensemble, process)));
  return rates;
}

INLINE Channel choose_channel(const ChannelRates& rates, const double* paces, double fraction) {
  double point = fraction * rates.total();
  if (PROCESSES && point >= rates.subjects.ends[0]) return {PROCESS, 0, 0, PLUS, {rates.subjects.choose(point).index}};
  if (Subject::kernel().is_timed()) point = smaller(point / paces[0], rates.pairs.total() * (1 - 0x1p-52));
  if (SHARED_CHANNELS && (PAIR_CHANNELS == 1 || LIKELY(point < rates.pairs.ends[0]))) return {SHARED_PAIR, point};
  Choice choice = rates.pairs.choose(point);
  const int mixed = choice.index - SHARED_CHANNELS;
  if (SIDE_CHANNELS && mixed >= MIXED_CHANNELS) return {SIDE_PAIR, choice.rest, 0, Side(mixed - MIXED_CHANNELS)};
  if (METHOD == SINGLE) return {SINGLE_MIXED, choice.rest, 0, Side(mixed)};
  return {DOUBLE_MIXED, choice.rest, PAIRS > 1 ? mixed : 0};
}

// The tangent method has a feed for each parameter and each rate or factor in time that depends on it.
INLINE Channel feed_channel(int feed, double rest) {
  const int code = feed_code(feed);
  Subject subject = {PROCESSES ? code / 2 % SUBJECTS : 0};
  const int pair = PAIRS > 1 ? code / 2 / SUBJECTS : 0;
  return {subject.is_kernel() ? PAIR_FEED : PROCESS_FEED, rest, pair, PLUS, subject, TIMED_SUBJECTS && code % 2};
}

using FeedRates = RunningRates<FEEDS ? FEEDS : 1>;

INLINE FeedRates feed_rates(const Ensemble& ensemble, const double* paces) {
  FeedRates rates = {};
  UNROLL for (int feed = 0; feed < FEEDS; feed++) {
    Channel channel = feed_channel(feed, 0);
    const int process = channel.subject.process();
    const double weight = channel.kind == PAIR_FEED ? rate_within(ensemble.totals(channel.first_tree()))
                          : process < MOVES ? ensemble.sums.total(channel.first_tree(), Basis::of_process(process))
                                            : 1;
    rates.set(feed, paces[SUBJECTS + feed] * weight);
  }
  return rates;
}

INLINE Channel choose_feed(const FeedRates& rates, const double* paces, double fraction) {
  Choice choice = rates.choose(fraction * rates.total());
  return feed_channel(choice.index, TERMS > 1 ? choice.rest / paces[SUBJECTS + choice.index] : 0);
}
