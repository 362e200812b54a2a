// The paper's steps: choose a term, draw a particle, propose its partners, accept, and merge.
//
// `changes` is the ensemble itself, or a list that is applied to it afterwards. Particles are removed before
// their products are inserted, so a system never holds more than its mass.
#pragma once
#include "offers.cuh"

// The first particle counts as the first of its slot, so the second is the same particle with probability 1/n.
INLINE bool is_drawn_twice(const Ensemble& ensemble, const Route& route, const Offer& offer, const Particle& x,
                           const Particle& y) {
  if (COMPONENTS) return x.word == y.word;
  const u64 tickets_of_one = ensemble.sizes.ticket_row(route.size_form(PLUS).majorant(), y.size)[offer.basis.index];
  // One comparison, because a branch on equal slots alone would be a coin toss.
  return vote((y.rest | -u64(x.slot != y.slot)) < tickets_of_one);
}

INLINE Verdict accept(Ensemble& ensemble, const Route& route, Side side, const Instant& now, double level,
                      double offer_rate, const Body& x, const Body& y) {
  const double share = time_share(ensemble, RateLaw::kernel(), route.time_form(side), now.moment);
  const Verdict verdict =
      ensemble.sizes.judge(route.size_form(side), x, y, now, level, offer_rate * fabs(share), ensemble.status);
  return share < 0 ? Verdict(-verdict) : verdict;
}

// The pair has merged on the side of `label` only.
template <class Changes>
INLINE void insert_one_sided_merge(Changes& changes, Label label, const Body& x, const Body& y, Merger merger,
                                   const Body& sum) {
  const bool pairs_x = merger.takes_x && stay_paired(sum, x),
             pairs_y = merger.takes_y && !pairs_x && stay_paired(sum, y);
  Body other = pairs_x ? x : y;
  if (pairs_x || pairs_y)
    changes.insert(Label::shared(), label.side() == PLUS ? paired(sum, other) : paired(other, sum));
  else changes.insert(label, sum);
  changes.insert_if(merger.takes_x && !pairs_x, label.opposite(), x);
  changes.insert_if(merger.takes_y && !pairs_y, label.opposite(), y);
}

// ⊙ + ⊙. One uniform number has decided for both systems, which is the Single coupling.
template <class Changes>
INLINE Event merge_shared(Ensemble& ensemble, Changes& changes, const Particle& x, const Particle& y, Merger merger,
                          const Body& sum, bool in_plus, bool in_minus) {
  if (LIKELY(in_plus && in_minus)) {
    Merger left = COMPONENTS ? ensemble.absorb(x, y, merger, sum.contents) : merger;
    changes.merge(Label::shared(), x, y, left, {left.sum, sum.contents});
    return SHARED_BOTH;
  }
  remove_pair(changes, Label::shared(), x, y, merger);
  insert_one_sided_merge(changes, Label::of(0, in_plus ? PLUS : MINUS), x, y, merger, sum);
  return in_plus ? SHARED_PLUS : SHARED_MINUS;
}

// The ⊙ particle joins the partner of each side that accepted, and lives on alone in a side that did not.
// The base process of the tangent method keeps it, and there two signed copies of it would cancel.
template <class Changes>
INLINE Event merge_mixed(const Sizes& sizes, Changes& changes, int pair, const Particle& shared, const Particle& plus,
                         const Particle& minus, bool in_plus, bool in_minus, u64 rounding) {
  Merger none = {shared.size, false, false};
  Merger upper = in_plus ? sizes.merger(shared.size, plus.size, rounding) : none;
  Merger lower = in_minus ? sizes.merger(shared.size, minus.size, rounding) : none;
  const bool is_taken = !WEIGHTED || upper.takes_x || lower.takes_x;
  changes.remove_if(upper.takes_y, Label::of(pair, PLUS), plus);
  changes.remove_if(lower.takes_y, Label::of(pair, MINUS), minus);
  if (METHOD != TANGENT) changes.remove_if(is_taken, Label::shared(), shared);
  Body first = in_plus ? sizes.merged(shared, plus, upper.sum) : Body(shared);
  Body second = in_minus ? sizes.merged(shared, minus, lower.sum) : Body(shared);
  if (is_taken && stay_paired(first, second)) {
    changes.insert(Label::shared(), paired(first, second));
  } else {
    changes.insert_if(in_plus || is_taken, Label::of(pair, PLUS), first);
    changes.insert_if(in_minus || is_taken, Label::of(pair, MINUS), second);
  }
  if (WEIGHTED) {  // both sides have merged, and one of them keeps the ⊙ too
    const bool is_split = in_plus && in_minus && upper.takes_x != lower.takes_x;
    changes.insert_if(is_split, Label::of(pair, upper.takes_x ? MINUS : PLUS), shared);
  }
  return in_plus && in_minus ? MIXED_BOTH : in_plus ? MIXED_PLUS : MIXED_MINUS;
}

// The particle x has been drawn, and y for the first offer.
template <class Changes>
INLINE Event decide_pair(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment, const Draws& draws,
                         Term term, const Proposal& proposal, Particle x, Particle y) {
  if (route.is_within()) {
    ensemble.add_contents(x, y, route.first_tree(), term.basis);
  } else {
    x = ensemble.with_contents(x, route.first_tree(), term.basis);
    if (proposal.first.is_made) y = ensemble.with_contents(y, proposal.first.tree, proposal.first.basis);
  }
  const bool is_double = route.kind == DOUBLE_MIXED;
  const bool has_two_verdicts = is_double || (IS_DIFFERENCE && route.kind == SHARED_PAIR);
  if (route.is_within() && UNLIKELY(is_drawn_twice(ensemble, route, proposal.first, x, y))) return REJECTED_SAME;
  Particle z = is_double ? ensemble.particle_at(draw_partner(ensemble, proposal.second)) : y;
  if (is_double && proposal.second.is_made) z = ensemble.with_contents(z, proposal.second.tree, proposal.second.basis);
  Offer last_offer = is_double ? proposal.second : proposal.first;

  Instant now(ensemble.settings, ensemble.tables, RateLaw::kernel().is_varying(), moment);
  Verdict first = REFUSED, second = REFUSED;
  const bool needs_second = has_two_verdicts && last_offer.is_made;
  if (RateLaw::kernel().is_mixed()) {  // its formula is long, so the two verdicts take turns in one copy
    KEEP_ROLLED
    for (int turn = 0; turn < 2; turn++) {
      const bool is_first = turn == 0;
      const bool is_needed = is_first ? proposal.first.is_made : needs_second;
      if (!is_needed) continue;
      const Side side = is_first ? route.side : MINUS;
      const double offer_rate = is_first ? proposal.first.rate : last_offer.rate;
      Body partner = is_first ? Body(y) : Body(z);
      const Verdict verdict = accept(ensemble, route, side, now, proposal.level, offer_rate, x, partner);
      if (is_first) first = verdict;
      else second = verdict;
    }
  } else {
    if (proposal.first.is_made)
      first = accept(ensemble, route, route.side, now, proposal.level, proposal.first.rate, x, y);
    if (needs_second) second = accept(ensemble, route, MINUS, now, proposal.level, last_offer.rate, x, z);
  }
  if (UNLIKELY(!first && !second)) return REJECTED_RATE;

  if (!route.is_within()) {
    const bool in_plus = first && route.side == PLUS, in_minus = is_double ? second : route.side == MINUS;
    return merge_mixed(ensemble.sizes, changes, route.pair, x, y, z, in_plus, in_minus, draws.rounding);
  }
  Merger merger = ensemble.sizes.merger(x.size, y.size, draws.rounding);
  Body sum = ensemble.sizes.merged(x, y, merger.sum);
  if (route.kind == SHARED_PAIR)
    return merge_shared(ensemble, changes, x, y, merger, sum, first, has_two_verdicts ? second : first);
  if (IS_DIFFERENCE) {
    changes.merge(route.own_label(), x, y, merger, sum);
    return route.side == PLUS ? PLUS_PLUS : MINUS_MINUS;
  }
  // A pair of base particles adds sign(∂K/∂λ) (δ_{x+y} - δ_x - δ_y).
  insert_one_sided_merge(changes, Label::of(route.pair, first == POSITIVE ? PLUS : MINUS), x, y, merger, sum);
  return SPAWN;
}

// Of a whole size below TEAM, in a form that shows this to the compiler.
INLINE Particle small_particle(Found found) {
  return {{Size(found.slot & (TEAM - 1))}, found.slot & (TEAM - 1), found.rest};
}

#if defined(HOST_LAYOUT) || (defined(WARP_LAYOUT) && HAS_COMPONENTS)
// Two particles of one tree, whose searches go side by side.
template <class Changes>
INLINE Event attempt_within(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment,
                            const Draws& draws) {
  Term term = choose_term(ensemble, route);
  const u64 target = ensemble.target(route.first_tree(), term.basis, draws.first);
  Proposal only = propose_one(ensemble, route, term, draws);
  FoundPair both = ensemble.sums.find_pair(route.first_tree(), term.basis, target, only.first.target);
  return decide_pair(ensemble, changes, route, moment, draws, term, only, ensemble.particle_at(both.first),
                     ensemble.particle_at(both.second));
}
#endif

template <class Changes>
INLINE Event attempt_pair(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment, const Draws& draws) {
#ifdef HOST_LAYOUT
  if (route.is_within()) return attempt_within(ensemble, changes, route, moment, draws);
#elif defined(WARP_LAYOUT) && HAS_COMPONENTS
  // The commonest route gets a copy of the steps from which the compiler drops all that the others need.
  if (route.kind == SHARED_PAIR) return attempt_within(ensemble, changes, {SHARED_PAIR, route.rest}, moment, draws);
#endif
  Term term = choose_term(ensemble, route);
  const u64 target = ensemble.target(route.first_tree(), term.basis, draws.first);
  Found x = ensemble.sums.find(route.first_tree(), term.basis, target);
  Proposal proposal = route.kind == DOUBLE_MIXED
                          ? propose_two(ensemble, route.pair, term, ensemble.particle_at(x).size, draws)
                          : propose_one(ensemble, route, term, draws);
  if (!proposal.first.is_made && !proposal.second.is_made) return REJECTED_FIRST;
  Found y = draw_partner(ensemble, proposal.first);
  // The commonest case gets a copy of the steps from which the compiler drops all that larger sizes need.
  if (TEAM > 1 && !GRID && route.kind == SHARED_PAIR && LIKELY(x.slot + y.slot < TEAM))
    return decide_pair(ensemble, changes, route, moment, draws, term, proposal, small_particle(x), small_particle(y));
  return decide_pair(ensemble, changes, route, moment, draws, term, proposal, ensemble.particle_at(x),
                     ensemble.particle_at(y));
}
