// Sources, loss, growth by a step and breakup, with exact sizes. One uniform number decides for both systems.
#pragma once
#include "exact/entering.cuh"
#include "exact/members.cuh"
#include "movers.cuh"

// Adds a particle to a process's account, or with a sign of -1 takes it out.
INLINE void count_in_account(const Shared& shared, int side, int process, double size, double sign) {
  const double weight = sign / lightness_of(size, shared.constants<double>(side));
  shared.enter_in_account(side, process, weight, weight * size, 0);
}

// Each of these two makes the products of its process. False if both systems refuse.
INLINE bool bring_in(Ensemble& ensemble, RateLaw law, Moment moment, const Draws& draws, Product& product) {
  Shared shared = {ensemble.settings, ensemble.tables, ensemble.state};
  const int mixture = 1 + law.process() - MOVERS;
  Label label = METHOD == INDEPENDENT ? Label::of(0, Side(draws.second >> 63)) : Label::shared();
  Entry entry(shared, mixture, uniform(draws.first) * Entry::total(ensemble.tables, mixture));
  bool is_accepted = false;
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    if (!label.is_on(side)) continue;
    if (!(draws.accept < entry.chance(side) * factor_share(ensemble, law, side, moment))) continue;
    product.set(side, entry.record(side, moment.time, ensemble.status));
    count_in_account(shared, side, law.process(), product.sizes[side], 1);
    is_accepted = true;
  }
  return is_accepted;
}

INLINE Record<double> grown(Record<double> record, int component, double step) {
  const double size = record.size();
  UNROLL
  for (int amount = 0; amount < AMOUNTS; amount++)
    if (amount == component || !COMPONENTS) record.of[amount] = at_least(record.of[amount] + step, 0.0);
  record.let_area_follow(record.size() / size);
  return record;
}

// A piece has its share of every amount and property, but at least the area of a sphere.
INLINE Record<double> piece_of(Record<double> record, double size) {
  const double whole = record.size();
  UNROLL
  for (int field = 0; field < FIELDS; field++)
    if (field != UPDATED) record.of[field] = record.of[field] / whole * size;
  constexpr double SPHERE = 113.09733552923255;  // 36π, the cube of the area over the square of the volume
  if (AREA >= 0) record.field(AREA) = larger(record.field(AREA), lane_cbrt(SPHERE * size * size));
  return record;
}

// The size of one piece, in the grid's unit. Each bond is equally likely, and a whole size has whole pieces.
INLINE double first_piece(bool in_halves, double whole, u64 fraction) {
  if (!in_halves) return floor(uniform(fraction) * (whole - 1)) + 1;
  return whole == floor(whole) ? floor(whole / 2) : whole / 2;
}

// What a mover would make of one record. A size of 0 stands for nothing.
struct Jump {
  Record<double> first = {}, second = {};
  int pieces = 1;

  INLINE Jump(const Shared& shared, int process, const Record<double>& record, double step, u64 fraction) {
    const Tables& tables = shared.tables;
    if (fact(tables, process, EVENT_KIND) == GROWTH) first = grown(record, fact(tables, process, COMPONENT), step);
    if (fact(tables, process, EVENT_KIND) != BREAKUP) return;
    const double unit = shared.settings.unit, size = record.size();
    const double piece = unit * first_piece(fact(tables, process, PIECES) == HALVES, size / unit, fraction);
    first = piece_of(record, piece);
    second = piece_of(record, size - piece);
    pieces = 2;
  }
};

// Each system's rate and step.
INLINE void mover_rates(const Members& members, const Shared& shared, int process, double time, double (&rates)[SIDES],
                        double (&steps)[SIDES]) {
  KEEP_ROLLED
  for (int first = 0; first < SIDES; first += WIDTH) {
    Conditions<Reals> conditions = member_conditions(shared, first);
    Reals rate = {}, step = {};
    mover_rate(process, members.lanes(first).of, filled<Reals>(time), conditions.feedback, rate, step,
               conditions.constants);
    UNROLL
    for (int side = 0; side < SIDES; side++) {
      if (WIDTH == 1 && side != first) continue;
      rates[side] = from_lane(rate, side);
      steps[side] = from_lane(step, side);
    }
  }
}

// With weights, a product that is heavier than the particle appears only with a chance. If it is lighter, the event
// runs more often, and the particle may live on.
INLINE bool move(Ensemble& ensemble, const Route& route, Moment moment, const Draws& draws, Product (&products)[2]) {
  Shared shared = {ensemble.settings, ensemble.tables, ensemble.state};
  const int process = route.law.process();
  Chosen chosen = choose_mover(ensemble, route, draws);
  const int own_side = chosen.label.is_shared() ? 0 : chosen.label.side();
  Members members;
  UNROLL
  for (int side = 0; side < 2; side++) {
    members.take(0, side, side < SIDES && chosen.label.is_on(side), chosen.particle, own_side);
    members.take(1, side, false, chosen.particle, own_side);
  }
  members.bring_up_to_date(ensemble, moment.time);
  double rates[SIDES], steps[SIDES];
  mover_rates(members, shared, process, moment.time, rates, steps);
  const double tickets = ensemble.sizes.ticket_row(0, chosen.particle.slot)[Basis::of_process(process).index];
  const double bound = ensemble.tables.process_scales[process] * tickets;

  bool is_accepted = false;
  UNROLL
  for (int side = 0; side < SIDES; side++) {
    if (!members.is_present[side]) continue;
    const Record<double>& record = members.of[side];
    products[0].set(side, record);
    if (!is_finite(steps[side])) rates[side] = as_real(QUIET_NAN);
    Jump jump(shared, process, record, steps[side], draws.second);
    if (jump.pieces == 2 && record.size() <= ensemble.settings.unit) continue;  // a monomer has no bond
    Constants<double> constants = shared.constants<double>(side);
    const double least = ensemble.settings.least_size, own = lightness_of(record.size(), constants);
    const double of_first = jump.first.size() < least ? 0 : lightness_of(jump.first.size(), constants);
    const double rate = rates[side] * (larger(own, of_first) / own) * factor_share(ensemble, route.law, side, moment);
    if (!(draws.accept < checked_ratio(ensemble, route.law, side, rate / bound, moment.time))) continue;

    is_accepted = true;
    const double of_second = jump.second.size() < least ? 0 : lightness_of(jump.second.size(), constants);
    const double point = uniform(draws.rounding) * larger(own, of_first);
    products[0].set(side, point < of_first ? jump.first : Record<double>{});
    if (point >= own) products[1].set(side, record);
    else if (own - point <= of_second) products[1].set(side, jump.second);

    count_in_account(shared, side, process, record.size(), -1);
    for (const Product& product : products)
      if (product.sizes[side] > 0) count_in_account(shared, side, process, product.sizes[side], 1);
    shared.enter_in_account(side, process, 0, 0, ((of_first == 0) + (jump.pieces == 2 && of_second == 0)) / own);
  }
  if (is_accepted) ensemble.remove(chosen.label, chosen.particle);
  return is_accepted;
}

INLINE Event attempt_process(Ensemble& ensemble, Ensemble&, const Route& route, Moment moment, const Draws& draws) {
  const int process = route.law.process();
  Product products[2] = {};
  const bool is_source = !MOVERS || (SOURCES && process >= MOVERS);
  if (!(is_source ? bring_in(ensemble, route.law, moment, draws, products[0])
                  : move(ensemble, route, moment, draws, products)))
    return REJECTED_RATE;
  KEEP_ROLLED
  for (int i = 0; i < 2; i++) {
    place(ensemble, products[0], true);
    products[0] = products[1];
  }
  return Event(fact(ensemble.tables, process, EVENT_KIND));
}
