// The first of the paper's steps: choose a term, and propose the partners of the particle that it draws.
#pragma once
#include "random.cuh"
#include "rates.cuh"

// Where a partner is to be found, and the majorant rate at which it is proposed.
struct Offer {
  bool is_made;
  Tree tree;
  Basis basis;
  u64 target;
  double rate;
};

// Double offers a ⊕ first and a ⊖ second. The other routes make one offer. An offer is
// accepted if the level lies below its true rate.
struct Proposal {
  Offer first, second;
  double level;
};

INLINE Term choose_term(const Ensemble& ensemble, const Route& route) {
  PairTickets first = ensemble.totals(route.first_tree());
  if (route.is_within()) return choose_term<WITHIN>(first, first, route.rest);
  PairTickets second = METHOD == SINGLE ? ensemble.totals(route.second_tree()) : either_side(ensemble, route.pair);
  return choose_term(first, second, route.rest);
}

INLINE Proposal propose_one(const Ensemble& ensemble, const Route& route, Term term, const Draws& draws) {
  const u64 target = ensemble.target(route.second_tree(), term.basis.partner(), draws.second);
  return {{true, route.second_tree(), term.basis.partner(), target, 1}, {}, draws.accept};
}

// A partner from K̂(·, y) on one side, unless the first rejection step stops it. T(side, y) is the offer's rate.
INLINE Offer offer_partner(const Ensemble& ensemble, Label label, Size y, const PairTickets& of_y, double level,
                           double fraction) {
  PairTickets others = ensemble.totals(Tree::of(label));
  const double rate = pair_rate(of_y, others);
  if (level >= rate) return {};
  Term term = choose_term(of_y, others, fraction * rate);
  const i64 target = term.rest / double(ensemble.sizes.ticket_row(0, y)[term.basis.index]);
  const i64 last = ensemble.sums.total(Tree::of(label), term.basis.partner()) - 1;
  return {true, Tree::of(label), term.basis.partner(), u64(smaller(target, last)), rate};
}

// The Double coupling. One uniform number serves both rejection steps, for it is still uniform once it has
// passed the first. Where the point fell within its term is a fresh uniform number too.
INLINE Proposal propose_two(const Ensemble& ensemble, int pair, Term term, Size y, const Draws& draws) {
  PairTickets of_y = pair_tickets(ensemble.tickets(0, y));
  const double level = draws.accept * pair_rate(of_y, either_side(ensemble, pair));
  const double shared_total = ensemble.sums.total(Tree::of(Label::shared()), term.basis);
  const double spare = term.rest / (shared_total * double(either_side(ensemble, pair, term.basis.partner())));
  return {offer_partner(ensemble, Label::of(pair, PLUS), y, of_y, level, uniform(draws.second)),
          offer_partner(ensemble, Label::of(pair, MINUS), y, of_y, level, spare), level};
}

INLINE Found draw_partner(const Ensemble& ensemble, const Offer& offer) {
  return offer.is_made ? ensemble.sums.find(offer.tree, offer.basis, offer.target) : Found{};
}
