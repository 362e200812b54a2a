// Merges particles with exact sizes. The routes and offers are those of rounded sizes. But the two records of a ⊙
// differ, so each system has its own rate, and with weights its own way to merge.
#pragma once
#include "exact/members.cuh"
#include "exact/processes.cuh"
#include "exact/products.cuh"
#include "offers.cuh"

// In one system. The rate has the factor for weights.
struct PairRate {
  double rate;
  double of_first, of_partner, of_sum;  // their lightness
};

// One particle's share of a pair's rate, or that of several in lanes.
template <class R> struct KernelParts {
  Array<R, KERNEL_PARTS> parts;
  R size;

  INLINE KernelParts(const Record<R>& record, double time, const Conditions<R>& conditions) : size(record.size()) {
    kernel_parts(record.of, filled<R>(time), conditions.feedback, parts, conditions.constants);
  }
};

INLINE void pair_rates(const Members& members, const Shared& shared, double time, PairRate (&by_side)[SIDES]) {
  KEEP_ROLLED
  for (int first = 0; first < SIDES; first += WIDTH) {
    if (WIDTH == 1 && !(first ? members.is_present[1] : members.is_present[0])) continue;
    Conditions<Reals> conditions = member_conditions(shared, first);
    KernelParts<Reals> own(members.lanes(first), time, conditions);
    KernelParts<Reals> other = own;
    if (WIDTH == 1) {
      other = KernelParts<Reals>(members.lanes(member_of(1, first)), time, conditions);
    } else {
      UNROLL
      for (int part = 0; part < KERNEL_PARTS; part++) other.parts[part] = of_partner(own.parts[part]);
      other.size = of_partner(own.size);
    }
    Reals rate;
    kernel_of_parts(own.parts, other.parts, filled<Reals>(time), conditions.feedback, rate, conditions.constants);
    Reals of_own = lightness_of(own.size, conditions.constants);
    Reals of_other = WIDTH == 1 ? lightness_of(other.size, conditions.constants) : of_partner(of_own);
    Reals of_sum = lightness_of(own.size + other.size, conditions.constants);
    if (WEIGHTED) rate = rate * (of_sum / (of_own * of_other));
    UNROLL
    for (int side = 0; side < SIDES; side++) {
      if (WIDTH == 1 && side != first) continue;
      by_side[side] = {from_lane(rate, side), from_lane(of_own, side), from_lane(of_other, side),
                       from_lane(of_sum, side)};
    }
  }
}

// What an attempt does in one system. With weights, a particle that is heavier than the sum may live on.
struct Merge {
  bool is_made, takes_first, takes_partner;

  static INLINE Merge accepted(const PairRate& pair, u64 rounding) {
    if (!WEIGHTED) return {true, true, true};
    // Either particle may have the low end of the range. By their order here, both systems mean the same one.
    const double point = uniform(rounding) * pair.of_sum;
    return {true, point < pair.of_first, point >= pair.of_sum - pair.of_partner};
  }
};

INLINE Record<double> sum_of(const Record<double>& first, const Record<double>& second, double time) {
  Record<double> sum;
  UNROLL
  for (int field = 0; field < FIELDS; field++) sum.of[field] = first.of[field] + second.of[field];
  if (UPDATED >= 0) sum.field(UPDATED) = time;
  return sum;
}

// The particles of an attempt. In each system the first particle meets that system's partner.
struct Encounter {
  Particle first, partners[SIDES];
  Label first_label;
  bool is_offered[SIDES];
  double offer_rates[SIDES];
};

// A ⊙ is removed if either system takes it, and what the other keeps of it comes back alone.
INLINE void carry_out(Ensemble& ensemble, const Route& route, const Encounter& encounter, const Members& members,
                      const Merge (&merges)[SIDES], double time) {
  const bool is_first_taken = merges[0].takes_first || merges[SIDES - 1].takes_first;
  const bool is_partner_taken = merges[0].takes_partner || merges[SIDES - 1].takes_partner;
  Product sum = {}, kept_first = {}, kept_partner = {};
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    const Record<double>& first = members.of[member_of(0, side)];
    const Record<double>& partner = members.of[member_of(1, side)];
    if (merges[side].is_made) sum.set(side, sum_of(first, partner, time));
    if (IS_DIFFERENCE && encounter.first_label.is_shared() && is_first_taken && !merges[side].takes_first)
      kept_first.set(side, first);
    if (IS_DIFFERENCE && route.kind == SHARED_PAIR && is_partner_taken && !merges[side].takes_partner)
      kept_partner.set(side, partner);
  }

  if (route.is_within()) {
    const Particle& partner = encounter.partners[0];  // the same in both systems
    remove_pair(ensemble, encounter.first_label, encounter.first, partner, {0, is_first_taken, is_partner_taken});
  } else {
    UNROLL
    for (int side = 0; side < SIDES; side++)
      ensemble.remove_if(merges[side].takes_partner, Label::of(0, Side(side)), encounter.partners[side]);
    ensemble.remove_if(is_first_taken, Label::shared(), encounter.first);
  }

  // A sum that only one system has made is most like the larger of the particles that the other has kept.
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    if (!CLEANUP || merges[side].is_made) continue;
    const bool is_partner = kept_partner.sizes[side] > kept_first.sizes[side];
    sum.sizes[side] = larger(kept_partner.sizes[side], kept_first.sizes[side]);
    if (is_partner) {
      sum.contents.take_side(side, kept_partner.contents);
      kept_partner.sizes[side] = 0;
    } else {
      sum.contents.take_side(side, kept_first.contents);
      kept_first.sizes[side] = 0;
    }
  }
  // The three take turns in one variable, since a GPU cannot index its registers. One copy of the steps serves all.
  Product next = sum;
  KEEP_ROLLED
  while (true) {
    place(ensemble, next, CLEANUP || route.kind == SHARED_PAIR);
    if (kept_first.is_empty() && kept_partner.is_empty()) break;
    next = kept_first;
    kept_first = kept_partner;
    kept_partner = {};
  }
}

INLINE Event event_of(const Route& route, bool in_plus, bool in_minus) {
  if (route.kind == SIDE_PAIR) return route.side == PLUS ? PLUS_PLUS : MINUS_MINUS;
  if (route.kind == SHARED_PAIR) return in_plus && in_minus ? SHARED_BOTH : in_plus ? SHARED_PLUS : SHARED_MINUS;
  return in_plus && in_minus ? MIXED_BOTH : in_plus ? MIXED_PLUS : MIXED_MINUS;
}

INLINE Event decide_pair(Ensemble& ensemble, const Route& route, const Encounter& encounter, Moment moment,
                         double level, u64 rounding) {
  const int offered_side = encounter.is_offered[0] ? 0 : SIDES - 1;
  Members members;
  UNROLL
  for (int side = 0; side < 2; side++) {
    const bool is_offered = side < SIDES && encounter.is_offered[side % SIDES];
    // The first particle is needed on both sides if it is a ⊙, since a system that does not merge it keeps it.
    members.take(0, side, side < SIDES && (is_offered || encounter.first_label.is_shared()), encounter.first,
                 offered_side);
    Particle partner = encounter.partners[side % SIDES];
    if (!is_offered) partner = encounter.partners[(1 - side) % SIDES];
    members.take(1, side, is_offered, partner, offered_side);
  }
  members.bring_up_to_date(ensemble, moment.time);
  PairRate rates[SIDES] = {};
  pair_rates(members, {ensemble.settings, ensemble.tables, ensemble.state}, moment.time, rates);

  Merge merges[SIDES] = {};
  PairTickets of_first = pair_tickets(ensemble.tickets(0, encounter.first.slot));
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    if (!encounter.is_offered[side]) continue;
    const double tickets = pair_rate(of_first, pair_tickets(ensemble.tickets(0, encounter.partners[side].slot)));
    const double share =
        factor_share(ensemble, RateLaw::kernel(), side, moment) / (ensemble.tables.scales[0] * tickets);
    const double ratio = checked_ratio(ensemble, RateLaw::kernel(), side, share * rates[side].rate, moment.time);
    if (level < encounter.offer_rates[side] * ratio) merges[side] = Merge::accepted(rates[side], rounding);
  }
  if (!merges[0].is_made && !merges[SIDES - 1].is_made) return REJECTED_RATE;
  carry_out(ensemble, route, encounter, members, merges, moment.time);
  return event_of(route, merges[0].is_made, merges[SIDES - 1].is_made);
}

INLINE Particle draw_offered(const Ensemble& ensemble, const Offer& offer) {
  if (!offer.is_made) return {};
  return ensemble.with_contents(ensemble.particle_at(offer.tree, offer.basis, offer.target), offer.tree, offer.basis);
}

INLINE Event attempt_pair(Ensemble& ensemble, Ensemble&, const Route& route, Moment moment, const Draws& draws) {
  Term term = choose_term(ensemble, route);
  Tree tree = route.first_tree();
  Particle first = ensemble.particle_at(tree, term.basis, ensemble.target(tree, term.basis, draws.first));
  const bool is_double = METHOD == DOUBLE && route.kind == DOUBLE_MIXED;
  Proposal proposal =
      is_double ? propose_two(ensemble, 0, term, first.size, draws) : propose_one(ensemble, route, term, draws);
  if (!proposal.first.is_made && !proposal.second.is_made) return REJECTED_FIRST;

  Encounter encounter;
  encounter.first = ensemble.with_contents(first, tree, term.basis);
  encounter.first_label = {tree.index};
  encounter.partners[0] = draw_offered(ensemble, proposal.first);
  encounter.partners[SIDES - 1] = is_double ? draw_offered(ensemble, proposal.second) : encounter.partners[0];
  if (route.is_within() && UNLIKELY(encounter.first.word == encounter.partners[0].word)) return REJECTED_SAME;
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    Offer offer = proposal.first;
    if (is_double && side) offer = proposal.second;
    encounter.is_offered[side] = is_double ? offer.is_made : route.kind == SHARED_PAIR || route.side == side;
    encounter.offer_rates[side] = offer.rate;
  }
  return decide_pair(ensemble, route, encounter, moment, proposal.level, draws.rounding);
}
