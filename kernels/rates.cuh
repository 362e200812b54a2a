// The routes that an attempt can take, and their majorant rates.
#pragma once
#include "ensemble.cuh"
#include "timing.cuh"

enum Kind {
  SHARED_PAIR,   // ⊙ + ⊙
  SINGLE_MIXED,  // ⊙ + ⊕ or ⊙ + ⊖
  DOUBLE_MIXED,  // ⊕ + ⊙ + ⊖
  SIDE_PAIR,     // ⊕ + ⊕ or ⊖ + ⊖
  PAIR_SPAWN,    // the tangent method's spawn, from a pair of base particles
  PROCESS,
  PROCESS_SPAWN,
};

struct Route {
  Kind kind;
  double rest;  // how far the point lies into this route's sum of tickets
  int pair;
  Side side;
  RateLaw law;
  bool is_by_time;  // a spawner from the slope of the law's factor in time, and not of its rate

  static INLINE Route of_process(int law) { return {PROCESS, 0, 0, PLUS, {law}}; }

  INLINE bool is_spawn() const { return SPAWNERS && (kind == PAIR_SPAWN || kind == PROCESS_SPAWN); }
  INLINE bool is_process() const { return PROCESSES && (kind == PROCESS || kind == PROCESS_SPAWN); }
  INLINE bool is_source() const { return SOURCES && is_process() && (!MOVERS || law.process() >= MOVERS); }
  INLINE bool is_within() const { return kind != SINGLE_MIXED && kind != DOUBLE_MIXED; }
  INLINE Label own_label() const { return Label::of(pair, side); }

  // The two parts of what a side is accepted by. In a spawner, one of them is a slope.
  INLINE Form size_form(Side of) const { return is_spawn() && !is_by_time ? Form::slope(pair) : Form::of(of); }
  INLINE Form time_form(Side of) const { return is_spawn() && is_by_time ? Form::slope(pair) : Form::of(of); }

  INLINE Tree first_tree() const {
    if (is_spawn() && !is_by_time) return Tree::of_slope(pair);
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
    UNROLL
    for (int next = 1; next < COUNT; next++) {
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
  return larger(sums.total(Tree::of(Label::of(pair, PLUS)), basis),
                sums.total(Tree::of(Label::of(pair, MINUS)), basis));
}

INLINE PairTickets either_side(const Ensemble& ensemble, int pair) {
  PairTickets found;
  UNROLL
  for (int basis = 0; basis < PAIR_BASES; basis++) found.of[basis] = either_side(ensemble, pair, {basis});
  return found;
}

// Pair routes in order: ⊙⊙; ⊙ with a side (Single) or with a pair of sides (Double, tangent); ⊕⊕, ⊖⊖.
constexpr int SHARED_ROUTES = METHOD != INDEPENDENT;
constexpr int MIXED_ROUTES = METHOD == SINGLE ? 2 : METHOD == DOUBLE || METHOD == TANGENT ? PAIRS : 0;
constexpr int SIDE_ROUTES = IS_DIFFERENCE ? 2 : 0;
constexpr int PAIR_ROUTES = SHARED_ROUTES + MIXED_ROUTES + SIDE_ROUTES;

INLINE RunningRates<PAIR_ROUTES> pair_rates(const Ensemble& ensemble) {
  RunningRates<PAIR_ROUTES> rates;
  PairTickets shared = ensemble.totals(Tree::of(Label::shared()));
  if (SHARED_ROUTES) rates.set(0, rate_within(shared));
  UNROLL
  for (int i = 0; i < MIXED_ROUTES; i++) {
    PairTickets other = METHOD == SINGLE ? ensemble.totals(Tree::of(Label::of(0, Side(i)))) : either_side(ensemble, i);
    rates.set(SHARED_ROUTES + i, pair_rate(shared, other));
  }
  UNROLL
  for (int side = 0; side < SIDE_ROUTES; side++)
    rates.set(SHARED_ROUTES + MIXED_ROUTES + side, rate_within(ensemble.totals(Tree::of(Label::of(0, Side(side))))));
  return rates;
}

// A process moves particles of every label. A source brings particles to both systems at once, but under Independent to
// each alone.
INLINE i64 process_tickets(const Ensemble& ensemble, int process) {
  if (process >= MOVERS) return METHOD == INDEPENDENT ? 2 : 1;
  i64 tickets = 0;
  UNROLL
  for (int label = 0; label < (METHOD == PLAIN ? 1 : LABELS); label++)
    tickets += ensemble.sums.total(Tree::of({label}), Basis::of_process(process));
  return tickets;
}

struct RouteRates {
  RunningRates<PAIR_ROUTES> pairs;
  RunningRates<LAWS> laws;
  INLINE double total() const { return laws.total(); }
};

INLINE RouteRates route_rates(const Ensemble& ensemble, const double* rate_scales) {
  RouteRates rates;
  rates.pairs = pair_rates(ensemble);
  rates.laws.set(0, KERNEL_HAS_SCALE ? rate_scales[0] * rates.pairs.total() : rates.pairs.total());
  UNROLL
  for (int process = 0; process < PROCESSES; process++)
    rates.laws.set(1 + process, rate_scales[1 + process] * double(process_tickets(ensemble, process)));
  return rates;
}

INLINE Route choose_route(const RouteRates& rates, const double* rate_scales, double fraction) {
  constexpr double CLEAR_OF_ROUNDING = 1 - 0x1p-50;
  double point = fraction * rates.total();
  if (PROCESSES && point >= rates.laws.ends[0]) return Route::of_process(rates.laws.choose(point).index);
  // Most attempts are clearly ⊙ + ⊙. With one term they need no rest, and so no division.
  if (KERNEL_HAS_SCALE && SHARED_ROUTES && TERMS == 1 &&
      LIKELY(point < rate_scales[0] * rates.pairs.ends[0] * CLEAR_OF_ROUNDING))
    return {SHARED_PAIR};
  if (KERNEL_HAS_SCALE) point = smaller(point / rate_scales[0], rates.pairs.total() * (1 - 0x1p-52));
  if (SHARED_ROUTES && (PAIR_ROUTES == 1 || LIKELY(point < rates.pairs.ends[0]))) return {SHARED_PAIR, point};
  Choice choice = rates.pairs.choose(point);
  const int mixed = choice.index - SHARED_ROUTES;
  if (SIDE_ROUTES && mixed >= MIXED_ROUTES) return {SIDE_PAIR, choice.rest, 0, Side(mixed - MIXED_ROUTES)};
  if (METHOD == SINGLE) return {SINGLE_MIXED, choice.rest, 0, Side(mixed)};
  return {DOUBLE_MIXED, choice.rest, PAIRS > 1 ? mixed : 0};
}

// The tangent method has a spawner for each parameter and each rate or factor in time that depends on it.
INLINE Route spawner_route(int spawner, double rest) {
  const int code = spawner_code(spawner);
  RateLaw law = {PROCESSES ? code / 2 % LAWS : 0};
  const int pair = PAIRS > 1 ? code / 2 / LAWS : 0;
  return {law.is_kernel() ? PAIR_SPAWN : PROCESS_SPAWN, rest, pair, PLUS, law, TIMED_LAWS && code % 2};
}

using SpawnerRates = RunningRates<SPAWNERS ? SPAWNERS : 1>;

INLINE SpawnerRates spawner_rates(const Ensemble& ensemble, const double* rate_scales) {
  SpawnerRates rates = {};
  UNROLL
  for (int spawner = 0; spawner < SPAWNERS; spawner++) {
    Route route = spawner_route(spawner, 0);
    const int process = route.law.process();
    const double tickets = route.kind == PAIR_SPAWN ? rate_within(ensemble.totals(route.first_tree()))
                           : process < MOVERS ? ensemble.sums.total(route.first_tree(), Basis::of_process(process))
                                              : 1;
    rates.set(spawner, rate_scales[LAWS + spawner] * tickets);
  }
  return rates;
}

INLINE Route choose_spawner(const SpawnerRates& rates, const double* rate_scales, double fraction) {
  Choice choice = rates.choose(fraction * rates.total());
  return spawner_route(choice.index, TERMS > 1 ? choice.rest / rate_scales[LAWS + choice.index] : 0);
}
