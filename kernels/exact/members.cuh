// The records that one attempt looks at: those of two particles in two systems. Formulas take all four at once, in
// the lanes of a vector or of a warp. A lone thread takes them in turn.
#pragma once
#include "exact/relaxation.cuh"
#include "rates.cuh"

constexpr int MEMBERS = 4;
INLINE int member_of(int rank, int side) { return 2 * rank + side; }

// The lanes hold the members from `first` on. A warp repeats them.
INLINE Reals in_lanes(int first, double a, double b, double c, double d) {
#if defined(__AVX2__) && !defined(__CUDACC__)
  return Reals{a, b, c, d};
#else
  const int member = (first + lane()) % MEMBERS;
  return member < 2 ? (member == 0 ? a : b) : (member == 2 ? c : d);
#endif
}

// What the lanes have for the other particle of the same system.
INLINE Reals of_partner(Reals own) {
#if defined(__AVX2__) && !defined(__CUDACC__)
  return Reals{own[2], own[3], own[0], own[1]};
#else
  return from_lane(own, lane() ^ 2);
#endif
}

INLINE Conditions<Reals> member_conditions(const Shared& shared, int first) {
  if (LANES == 1) return shared.conditions<Reals>((first + lane()) % SIDES);
  Conditions<Reals> conditions;
  UNROLL
  for (int place = 0; place < FEEDBACK; place++) {
    const double upper = shared.seen_feedback(0, place), lower = shared.seen_feedback(SIDES - 1, place);
    conditions.feedback[place] = in_lanes(first, upper, lower, upper, lower);
  }
  conditions.constants = {shared.constants_of(0), shared.constants_of(SIDES - 1)};
  return conditions;
}

struct Members {
  Record<double> of[MEMBERS];
  bool is_present[MEMBERS];
  Index words[MEMBERS];

  // One that is absent still gets a usable record, since its lanes are evaluated too.
  INLINE void take(int rank, int side, bool is_there, const Particle& particle, int stand_in_side) {
    const int member = member_of(rank, side);
    of[member] = whole_record(particle.contents, is_there ? side : stand_in_side);
    is_present[member] = is_there;
    words[member] = particle.word;
  }

  INLINE Record<Reals> lanes(int first) const {
    Record<Reals> record;
    UNROLL
    for (int field = 0; field < FIELDS; field++)
      record.of[field] = in_lanes(first, of[0].of[field], of[1].of[field], of[2].of[field], of[3].of[field]);
    return record;
  }

  // Advances their properties to this time, here and in the ensemble.
  INLINE void bring_up_to_date(Ensemble& ensemble, double time) {
    if (!RELAXING) return;
    Shared shared = {ensemble.settings, ensemble.tables, ensemble.state};
    KEEP_ROLLED
    for (int first = 0; first < MEMBERS; first += WIDTH) {
      Record<Reals> record = lanes(first);
      Reals presence = in_lanes(first, is_present[0], is_present[1], is_present[2], is_present[3]);
      Fault fault = relax(record, time, member_conditions(shared, first), presence != 0.0);
      if (UNLIKELY(fault.is_found)) {
        note_fault(ensemble.state, fault, time);
        ensemble.status = BAD_STATE;
      }
      UNROLL
      for (int member = 0; member < MEMBERS; member++) {
        if (WIDTH == 1 && member != first) continue;
        of[member].field(UPDATED) = time;
        UNROLL
        for (int i = 0; i < RELAXING; i++)
          of[member].of[relaxing_field(i)] = from_lane(record.of[relaxing_field(i)], member);
      }
    }
    UNROLL
    for (int member = 0; member < MEMBERS; member++)
      if (is_present[member] && keeps_side(member % 2))
        ensemble.records().write(words[member], member % 2, own_part(of[member]));
  }
};

// A law's factors in time and in the feedback, over their bounds.
INLINE double factor_share(Ensemble& ensemble, RateLaw law, int side, Moment moment) {
  double share = time_share(ensemble, law, Form::of(Side(side)), moment);
  if (HELD_LAWS && law.is_held()) {
    Shared shared = {ensemble.settings, ensemble.tables, ensemble.state};
    const double bound = larger(shared[Shared::held(0, law.index)], shared[Shared::held(SIDES - 1, law.index)]);
    share *= shared[Shared::held(side, law.index)] / bound;
  }
  return share;
}

// Checks a rate over its bound, and counts what the bound cuts off. Regrouping a formula can take a 0 just below it.
INLINE double checked_ratio(Ensemble& ensemble, RateLaw law, int side, double ratio, double time) {
  constexpr double ROUNDING = 1e-9;
  if (UNLIKELY(!(ratio >= -ROUNDING && ratio < as_real(PLUS_INFINITY)))) {
    if (ensemble.status == RUNNING) {
      note_fault(ensemble.state, Fault::of(UNUSABLE_RATE, law.index), time);
      ensemble.status = BAD_STATE;
    }
    return 0;
  }
  Shared shared = {ensemble.settings, ensemble.tables, ensemble.state};
  if (UNLIKELY(ratio > 1)) shared.add(Shared::excess(side, law.index), ratio - 1);
  shared.add(Shared::excess(side, law.index) + 1, smaller(ratio, 1.0));
  return ratio;
}
