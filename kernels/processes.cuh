// Loss, growth and breakup, on a grid. Each takes one particle to at most two.
#pragma once
#include "movers.cuh"
#include "sources.cuh"

// What a particle is after an attempt in one system. If that was refused, it is what it was.
struct Outcome {
  Verdict verdict;
  Size first, second;
  int vanished;  // products that fell below the first class
  INLINE bool operator==(const Outcome& other) const {
    return verdict == other.verdict && first == other.first && second == other.second &&
           (!WEIGHTED || vanished == other.vanished);
  }
};

struct Fragments {
  Size first, second;
};

// On whole sizes each bond is equally likely. The pieces are rounded in opposite directions where they can be.
INLINE Fragments break_up(const Sizes& sizes, bool in_halves, Size size, const Draws& draws) {
  const double whole = sizes.units_of(size), rounding = uniform(draws.rounding);
  const double piece = in_halves ? whole / 2 : floor(uniform(draws.second) * (whole - 1)) + 1;
  return {sizes.rounded(piece, rounding), sizes.rounded(whole - piece, 1 - 0x1p-52 - rounding)};
}

// A product that is heavier than the particle appears only with a chance. If it is lighter, the particle may live on.
INLINE Outcome with_weights(const Sizes& sizes, Size before, bool has_pieces, Outcome outcome, u64 rounding) {
  if (!WEIGHTED) return outcome;
  const double* lightness = sizes.tables.lightness;
  const double own = lightness[before], first = lightness[smaller(outcome.first, Size(sizes.settings.cells))];
  // The high bits have rounded the pieces.
  const double point = uniform(rounding << 32) * larger(own, first);
  const Size other = own - point <= lightness[outcome.second] ? outcome.second : NOTHING;
  outcome.first = point < first ? outcome.first : NOTHING;
  outcome.second = has_pieces ? other : point < own ? NOTHING : before;
  return outcome;
}

// A particle's jumps lead to three neighbouring classes. The level chooses one of them, or none.
INLINE Outcome decide(Ensemble& ensemble, const Route& route, Side side, const Instant& now, const Body& body,
                      Fragments fragments, const Draws& draws) {
  const int process = route.law.process();
  const Size size = body.size;
  double share = time_share(ensemble, route.law, route.time_form(side), now.moment);
  // Without the first condition, the compiler would put a copy of the kernel's formula here.
  const bool is_mixed = HAS_MIXED_MOVERS && route.law.is_mixed();
  if (is_mixed)
    share *= mixed_rate(ensemble.tables, route.law, side, size, body.contents, size, body.contents, now.moment.time);
  const Index entry = (process * Index(ensemble.settings.cells) + size) * FORMS + route.size_form(side).index;
  const double* entries = ensemble.tables.jump_ratios + entry * (JUMP_WIDTH * BRANCHES);
  bool is_negative = false;
  double reach = 0;
  int branch = 0;
  UNROLL
  for (int each = 0; each < BRANCHES; each++) {
    double ratio = route.law.is_varying() ? now.sum<JUMP_WIDTH, BRANCHES>(ensemble.tables, route.law,
                                                                          route.size_form(side), entries + each)
                                          : entries[each];
    if (route.law.is_varying() && !route.size_form(side).is_slope())
      ratio = larger(ratio, 0.0);  // below 0 by the terms' error
    is_negative = branch == each ? share * ratio < 0 : is_negative;
    reach += fabs(share * ratio);
    branch += draws.accept >= reach;
  }
  if (is_mixed && UNLIKELY(!(share >= 0 && reach <= 1)))
    refuse_mixed_rate(ensemble.state, ensemble.status, route.law, size);
  if (branch == BRANCHES) return {REFUSED, size, NOTHING};
  const Verdict verdict = METHOD == TANGENT && is_negative ? NEGATIVE : POSITIVE;
  const bool has_pieces = fact(ensemble.tables, process, PIECES);
  if (!has_pieces) fragments = {Size(ensemble.tables.jump_targets[entry]) + branch, NOTHING};
  const int vanished = (fragments.first == NOTHING) + (has_pieces && fragments.second == NOTHING);
  Outcome outcome = {verdict, fragments.first, fragments.second, vanished};
  return with_weights(ensemble.sizes, size, has_pieces, outcome, draws.rounding);
}

INLINE void enter_in_accounts(const Ensemble& ensemble, Label label, int process, Size before, const Outcome& outcome) {
  if (!outcome.verdict) return;
  const Index last = ensemble.settings.cells - 1;  // a size beyond it stops the replica
  const Size first = smaller(outcome.first, last), second = outcome.second;
  const Sizes& sizes = ensemble.sizes;
  const double of_first = sizes.weight_of(first), of_second = sizes.weight_of(second), own = sizes.weight_of(before);
  const double mass =
      WEIGHTED ? of_first * sizes.mass_of(first) + of_second * sizes.mass_of(second) - own * sizes.mass_of(before)
               : sizes.mass_of(first) + sizes.mass_of(second) - sizes.mass_of(before);
  add_to_account(ensemble.state, label, process, of_first + of_second - own, mass, own * outcome.vanished);
}

// Growth adds its component, and all else keeps the fractions.
INLINE Body product(const Ensemble& ensemble, int process, const Body& body, Size size) {
  const Sizes& sizes = ensemble.sizes;
  const int component = COMPONENTS ? fact(ensemble.tables, process, COMPONENT) : -1;
  if (component < 0) return sizes.resized(body.contents, sizes.units_of(body.size), size);
  const double added = sizes.mass_of(smaller(size, Size(ensemble.settings.cells) - 1)) - sizes.mass_of(body.size);
  return {size, body.contents.plus(Contents::of_one(component, added))};
}

template <class Changes>
INLINE void insert_outcome(const Ensemble& ensemble, Changes& changes, Label label, int process, const Body& body,
                           const Outcome& outcome) {
  enter_in_accounts(ensemble, label, process, body.size, outcome);
  changes.insert(label, product(ensemble, process, body, outcome.first));
  changes.insert(label, product(ensemble, process, body, outcome.second));
}

template <class Changes>
INLINE Event attempt_mover(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment,
                           const Draws& draws) {
  const int process = route.law.process();
  Chosen chosen = choose_mover(ensemble, route, draws);
  const Size size = chosen.particle.size;
  const bool is_in_both = IS_DIFFERENCE && chosen.label.is_shared();
  const Side side = IS_DIFFERENCE && !is_in_both ? chosen.label.side() : PLUS;
  const i64 pieces = fact(ensemble.tables, process, PIECES);
  Fragments fragments = pieces ? break_up(ensemble.sizes, pieces == HALVES, size, draws) : Fragments{};
  Instant now(ensemble.settings, ensemble.tables, route.law.is_varying(), moment);
  // One uniform number decides for both systems.
  Outcome own = decide(ensemble, route, side, now, chosen.particle, fragments, draws);
  Outcome other = is_in_both ? decide(ensemble, route, MINUS, now, chosen.particle, fragments, draws) : own;
  if (!own.verdict && !other.verdict) return REJECTED_RATE;

  if (route.is_spawn()) {  // a base particle adds sign(∂r/∂λ) (products - δ_x)
    Label label = Label::of(route.pair, own.verdict == POSITIVE ? PLUS : MINUS);
    insert_outcome(ensemble, changes, label, process, chosen.particle, own);
    changes.insert(label.opposite(), {size});
    return SPAWN;
  }
  changes.remove_if(true, chosen.label, chosen.particle);
  const bool do_agree = own == other;
  insert_outcome(ensemble, changes, do_agree ? chosen.label : Label::of(0, PLUS), process, chosen.particle, own);
  if (UNLIKELY(!do_agree)) insert_outcome(ensemble, changes, Label::of(0, MINUS), process, chosen.particle, other);
  return Event(fact(ensemble.tables, process, EVENT_KIND));
}

template <class Changes>
INLINE Event attempt_process(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment,
                             const Draws& draws) {
  if (route.is_source()) return attempt_source(ensemble, changes, route, moment, draws);
  return attempt_mover(ensemble, changes, route, moment, draws);
}
