// The paper's steps. Each attempt draws its particles, accepts or rejects, and returns what happened.
// Particles are removed before their products are inserted, so a system never holds more than its mass.
#pragma once
#include "random.cuh"
#include "rates.cuh"

struct Pair {
  Particle x, y;
  bool is_one_particle;
};

// Two particles of one tree. The first counts as the first of its slot, so the second
// is the same particle with probability 1/n.
INLINE Pair draw_within(const Ensemble& ensemble, int tree, int majorant, double point, const Draws& draws) {
  Factors set = totals(ensemble, tree);
  const int basis = choose_term<2>(set, set, point).basis;
  Particle x = ensemble.draw(tree, basis, draws.first), y = ensemble.draw(tree, basis ^ 1, draws.second);
  const u64 one_weight = ensemble.weight_row(majorant, y.size)[basis ^ 1];
  // One comparison, because a branch on equal slots alone would be a coin toss.
  return {x, y, (y.rest | -u64(x.slot != y.slot)) < one_weight};
}

INLINE void merge(const Ensemble& ensemble, int label, const Pair& pair) {
  ensemble.remove(label, pair.x), ensemble.remove(label, pair.y);
  ensemble.insert(label, pair.x.size + pair.y.size);
}

// The pair has merged on the side of `label` only.
INLINE void insert_one_sided_merge(const Ensemble& ensemble, int label, i64 x, i64 y) {
  ensemble.insert(label, x + y);
  ensemble.insert(opposite(label), x), ensemble.insert(opposite(label), y);
}

// ⊙ + ⊙. One uniform number decides for both systems, which is the Single coupling.
INLINE Event attempt_shared(const Ensemble& ensemble, double point, const Draws& draws) {
  constexpr bool ONE_KERNEL = METHOD == TANGENT || METHOD == PLAIN;
  Pair pair = draw_within(ensemble, SHARED, 0, point, draws);
  if (pair.is_one_particle) return REJECTED_SAME;
  const double plus = acceptance(ensemble, 0, 0, pair.x.size, pair.y.size);
  const double minus = ONE_KERNEL ? plus : acceptance(ensemble, 0, 1, pair.x.size, pair.y.size);
  if (draws.accept < smaller(plus, minus)) return merge(ensemble, SHARED, pair), SHARED_BOTH;
  if (draws.accept >= larger(plus, minus)) return REJECTED_RATE;
  const int side = minus > plus;
  ensemble.remove(SHARED, pair.x), ensemble.remove(SHARED, pair.y);
  insert_one_sided_merge(ensemble, PLUS + side, pair.x.size, pair.y.size);
  return Event(SHARED_PLUS + side);
}

// ⊕ + ⊕ or ⊖ + ⊖.
INLINE Event attempt_side(const Ensemble& ensemble, int side, double point, const Draws& draws) {
  Pair pair = draw_within(ensemble, PLUS + side, 0, point, draws);
  if (pair.is_one_particle) return REJECTED_SAME;
  if (draws.accept >= acceptance(ensemble, 0, side, pair.x.size, pair.y.size)) return REJECTED_RATE;
  merge(ensemble, PLUS + side, pair);
  return Event(PLUS_PLUS + side);
}

// The ⊙ particle joins the partner of each side that accepted, and lives on alone in a side that did not.
// The base process of the tangent method keeps it, and there two signed copies of it would cancel.
INLINE Event merge_mixed(const Ensemble& ensemble, int pair, const Particle& shared, const Particle& plus,
                         const Particle& minus, bool in_plus, bool in_minus) {
  if (METHOD != TANGENT) ensemble.remove(SHARED, shared);
  if (in_plus) ensemble.remove(PLUS + 2 * pair, plus);
  if (in_minus) ensemble.remove(MINUS + 2 * pair, minus);
  ensemble.insert(PLUS + 2 * pair, shared.size + (in_plus ? plus.size : 0));
  ensemble.insert(MINUS + 2 * pair, shared.size + (in_minus ? minus.size : 0));
  return in_plus && in_minus ? MIXED_BOTH : in_plus ? MIXED_PLUS : MIXED_MINUS;
}

// ⊙ + ⊕ or ⊙ + ⊖, as Single has them.
INLINE Event attempt_single(const Ensemble& ensemble, int side, double point, const Draws& draws) {
  const int basis = choose_term(totals(ensemble, SHARED), totals(ensemble, PLUS + side), point).basis;
  Particle shared = ensemble.draw(SHARED, basis, draws.first);
  Particle partner = ensemble.draw(PLUS + side, basis ^ 1, draws.second);
  if (draws.accept >= acceptance(ensemble, 0, side, shared.size, partner.size)) return REJECTED_RATE;
  return merge_mixed(ensemble, 0, shared, partner, partner, side == 0, side == 1);
}

// A partner drawn from K̂(·, y), where `point` is uniform below T(side, y).
INLINE Particle draw_partner(const Ensemble& ensemble, int label, i64 y, double point) {
  Term term = choose_term(to_factors(ensemble.weights(0, y)), totals(ensemble, label), point);
  const i64 target = term.rest / double(ensemble.weight_row(0, y)[term.basis]);
  const i64 last = ensemble.sums(label).total(term.basis ^ 1) - 1;
  return ensemble.particle_at(label, term.basis ^ 1, smaller(target, last));
}

// ⊕ + ⊙ + ⊖: the Double coupling. One uniform number serves both rejection steps, for it is still
// uniform once it has passed the first.
INLINE Event attempt_double(const Ensemble& ensemble, int pair, double point, const Draws& draws) {
  const int plus_label = PLUS + 2 * pair, minus_label = MINUS + 2 * pair;
  Factors either = either_side(ensemble, pair);
  Term term = choose_term(totals(ensemble, SHARED), either, point);
  Particle shared = ensemble.draw(SHARED, term.basis, draws.first);
  Factors own = to_factors(ensemble.weights(0, shared.size));
  const double to_plus = pair_rate(own, totals(ensemble, plus_label));
  const double to_minus = pair_rate(own, totals(ensemble, minus_label));
  const double level = draws.accept * pair_rate(own, either);
  if (level >= larger(to_plus, to_minus)) return REJECTED_FIRST;

  // Where the point fell within its term is a fresh uniform number.
  const double shared_total = ensemble.sums(SHARED).total(term.basis);
  const double spare = term.rest / (shared_total * double(either_side(ensemble, pair, term.basis ^ 1)));
  Particle plus = {}, minus = {};
  bool in_plus = false, in_minus = false;
  if (level < to_plus) {
    plus = draw_partner(ensemble, plus_label, shared.size, uniform(draws.second) * to_plus);
    in_plus = level < to_plus * acceptance(ensemble, 0, 0, shared.size, plus.size);
  }
  if (level < to_minus) {
    minus = draw_partner(ensemble, minus_label, shared.size, spare * to_minus);
    in_minus = level < to_minus * acceptance(ensemble, 0, 1, shared.size, minus.size);
  }
  if (!in_plus && !in_minus) return REJECTED_RATE;
  return merge_mixed(ensemble, pair, shared, plus, minus, in_plus, in_minus);
}

// The tangent method's source: a base pair adds sign(∂K/∂λ) (δ_{x+y} - δ_x - δ_y).
INLINE Event attempt_source(const Ensemble& ensemble, const RunningRates<PAIRS>& rates, const Draws& draws) {
  Channel source = rates.choose(draws.channel * rates.total());
  const int majorant = 1 + source.index;
  const double point = TERMS > 1 ? source.rest / ensemble.tables.scales[2 * majorant + 1] : 0;
  Pair pair = draw_within(ensemble, LABELS + source.index, majorant, point, draws);
  if (pair.is_one_particle) return REJECTED_SAME;
  const double ratio = acceptance(ensemble, majorant, 0, pair.x.size, pair.y.size);
  if (draws.accept >= fabs(ratio)) return REJECTED_RATE;
  insert_one_sided_merge(ensemble, PLUS + 2 * source.index + (ratio < 0), pair.x.size, pair.y.size);
  return SOURCE;
}

INLINE Event attempt(const Ensemble& ensemble, const RunningRates<CHANNELS>& rates, const Draws& draws) {
  const double point = draws.channel * rates.total();
  if (SHARED_CHANNELS && (CHANNELS == 1 || point < rates.ends[0])) return attempt_shared(ensemble, point, draws);
  Channel channel = rates.choose(point);
  const int mixed = channel.index - SHARED_CHANNELS;
  if (SIDE_CHANNELS && mixed >= MIXED_CHANNELS)
    return attempt_side(ensemble, mixed - MIXED_CHANNELS, channel.rest, draws);
  if (METHOD == SINGLE) return attempt_single(ensemble, mixed, channel.rest, draws);
  return attempt_double(ensemble, PAIRS > 1 ? mixed : 0, channel.rest, draws);
}
