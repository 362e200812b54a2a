// A source on a grid. It brings in one particle, whose class it draws from a table.
#pragma once
#include "accounts.cuh"
#include "random.cuh"
#include "rates.cuh"

// A class from the running sums of a source's majorant. The fraction's first bits leave only a few to search.
INLINE Index draw_source(const Ensemble& ensemble, int source, Form form, u64 fraction) {
  const Index row = source * (1 + SLOPES) + form.majorant(), cells = ensemble.settings.cells;
  const i64* sums = ensemble.tables.sources + row * cells;
  const int* guide =
      ensemble.tables.source_guides + (row * ((1 << GUIDE_BITS) + 1) + Index(fraction >> (64 - GUIDE_BITS)));
  Index slot = guide[0], count = guide[1] + 1 - slot;
  const i64 target = high_product(fraction, sums[cells - 1]);
  while (count > 1) {
    const Index half = count / 2;
    slot += sums[slot + half - 1] <= target ? half : 0;
    count -= half;
  }
  return slot;
}

// Whether one system takes the new particle.
INLINE Verdict admit(Ensemble& ensemble, const Route& route, Side side, const Instant& now, Index slot, double level) {
  const Tables& tables = ensemble.tables;
  const Index row = (route.law.process() - MOVERS) * Index(ensemble.settings.cells) + slot;
  Form form = route.size_form(side);
  const double* entries = tables.source_ratios + (row * FORMS + form.index) * JUMP_WIDTH;
  double ratio = route.law.is_varying() ? now.sum<JUMP_WIDTH, 1>(tables, route.law, form, entries) : entries[0];
  if (route.law.is_varying() && !form.is_slope()) ratio = larger(ratio, 0.0);  // below 0 by the terms' error
  const double rate = time_share(ensemble, route.law, route.time_form(side), now.moment) * ratio;
  if (level >= fabs(rate)) return REFUSED;
  return METHOD == TANGENT && rate < 0 ? NEGATIVE : POSITIVE;
}

template <class Changes>
INLINE Event attempt_source(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment,
                            const Draws& draws) {
  const int process = route.law.process(), source = process - MOVERS;
  const Index slot = draw_source(ensemble, source, route.size_form(PLUS), draws.first);
  Label label = METHOD == INDEPENDENT ? Label::of(0, Side(draws.second >> 63)) : Label::shared();
  Instant now(ensemble.settings, ensemble.tables, route.law.is_varying(), moment);
  // One uniform number decides for both systems.
  const Verdict own = admit(ensemble, route, label.is_shared() ? PLUS : label.side(), now, slot, draws.accept);
  const Verdict other =
      IS_DIFFERENCE && label.is_shared() ? admit(ensemble, route, MINUS, now, slot, draws.accept) : own;
  if (!own && !other) return REJECTED_RATE;
  if (own != other) label = Label::of(0, own ? PLUS : MINUS);
  if (route.is_spawn()) label = Label::of(route.pair, own == POSITIVE ? PLUS : MINUS);

  const double weight = ensemble.sizes.weight_of(slot);
  add_to_account(ensemble.state, label, process, weight, weight * ensemble.sizes.mass_of(slot), 0);
  Body body = {slot};
  if (COMPONENTS) {
    UNROLL
    for (int i = 0; i < OWN_SIDES; i++) {
      body.contents.in[i] = fresh_amounts<OwnAmounts>(ensemble.settings, ensemble.tables, 1 + source, own_side(i), slot,
                                                      uniform(draws.rounding));
    }
  }
  changes.insert(label, body);
  return route.is_spawn() ? SPAWN : SOURCE;
}
