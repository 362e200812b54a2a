// What a particle is made of. Its amounts add up to its size. With exact sizes, its other fields are kept in the same
// way. Without records all of this compiles to nothing.
#pragma once
#include "terms.cuh"

constexpr int SIDES = IS_DIFFERENCE ? 2 : 1;

// In the event loop each half of a warp keeps the amounts of one system, and each of its lanes only its own fields.
// That saves most of their registers and all barriers. A lone thread keeps both systems'.
constexpr int SIDE_LANES = TEAM > 1 ? TEAM / SIDES : 1, OWN_SIDES = TEAM > 1 ? 1 : SIDES;
INLINE int own_side(int i) { return TEAM > 1 ? lane() / SIDE_LANES : i; }
INLINE bool keeps_side(int side) { return TEAM == 1 || side == own_side(0); }

// The fields, dealt out to so many lanes.
template <int LANES> struct AmountsOn {
  static constexpr int COUNT = (FIELDS + LANES - 1) / LANES;
  double of[COUNT ? COUNT : 1];

  static INLINE int component(int i) { return LANES > 1 ? i * LANES + lane() % LANES : i; }
  static INLINE bool exists(int i) { return component(i) < FIELDS; }
};
using Amounts = AmountsOn<1>;
using OwnAmounts = AmountsOn<SIDE_LANES>;

// A ⊙ has amounts in each system, which may differ. Of a ⊕ or a ⊖, only those of its own side mean anything.
struct Contents {
  OwnAmounts in[OWN_SIDES];

  // One system's, for all lanes. It chooses between two numbers, since a GPU cannot index its registers.
  INLINE double field_on(int side, int field) const {
    const double own = side ? in[OWN_SIDES - 1].of[field / SIDE_LANES] : in[0].of[field / SIDE_LANES];
    return as_real(value_of_lane(as_bits(own), side * SIDE_LANES + field % SIDE_LANES));
  }

  INLINE void take_side(int side, const Contents& other) {
    UNROLL
    for (int own = 0; own < OWN_SIDES; own++)
      if (own_side(own) == side) in[own] = other.in[own];
  }

  INLINE Contents plus(const Contents& other) const {
    Contents found = {};
    UNROLL
    for (int own = 0; own < OWN_SIDES; own++) {
      UNROLL
      for (int i = 0; i < OwnAmounts::COUNT; i++) found.in[own].of[i] = in[own].of[i] + other.in[own].of[i];
    }
    return found;
  }

  INLINE Contents times(double factor) const {
    Contents found = {};
    UNROLL
    for (int own = 0; own < OWN_SIDES; own++) {
      UNROLL
      for (int i = 0; i < OwnAmounts::COUNT; i++) found.in[own].of[i] = in[own].of[i] * factor;
    }
    return found;
  }

  static INLINE Contents of_one(int component, double amount) {
    Contents found = {};
    UNROLL
    for (int own = 0; own < OWN_SIDES; own++) {
      UNROLL
      for (int i = 0; i < OwnAmounts::COUNT; i++)
        found.in[own].of[i] = OwnAmounts::component(i) == component ? amount : 0;
    }
    return found;
  }
};

// A particle, wherever it is kept.
template <class Size> struct BodyOf {
  Size size;
  Contents contents;
};

// What the two systems have made of one ⊙ stays a pair if it lies in one class. The cleanup would give the same counts,
// but pair each with a stranger, which on the plume nearly doubles the variance.
template <class Body> INLINE bool stay_paired(const Body& upper, const Body& lower) {
  return COMPONENTS && CLEANUP && upper.size == lower.size;
}

template <class Body> INLINE Body paired(Body upper, const Body& lower) {
  upper.contents.take_side(SIDES - 1, lower.contents);
  return upper;
}

// Those of a new particle of a start or a source. A uniform number chooses its mode among those that have its class.
template <class Kept>
INLINE Kept fresh_amounts(const Settings& settings, const Tables& tables, int mixture, int side, Index slot,
                          double fraction) {
  const Index row = mixture * SIDES + side, modes = settings.modes;
  const double* ends = tables.mode_ends + (row * Index(settings.cells) + slot) * modes;
  Index mode = 0;
  while (mode < Index(tables.last_modes[mixture]) && fraction >= ends[mode]) mode++;
  const double* shares = tables.compositions + (row * modes + mode) * COMPONENTS;
  Kept found = {};
  UNROLL
  for (int i = 0; i < Kept::COUNT; i++)
    if (Kept::exists(i)) found.of[i] = shares[Kept::component(i)] * (tables.units[slot] * settings.unit);
  return found;
}

// Fetches each amount where a formula uses it, so that a warp need not hold them all in registers.
struct AmountsInSystem {
  const Contents& contents;
  int side;
  INLINE double operator[](int field) const { return contents.field_on(side, field); }
};

// A rate that depends on composition, in one system. A process has no second particle, and ignores it.
INLINE double mixed_rate(const Tables& tables, RateLaw law, int side, Index x, const Contents& of_x, Index y,
                         const Contents& of_y, double time) {
  AmountsInSystem first = {of_x, side}, second = {of_y, side};
  return mixed_formula(law.index, tables.class_values + (x * SIDES + side) * CLASS_VALUES, first,
                       tables.class_values + (y * SIDES + side) * CLASS_VALUES, second, time,
                       tables.mixing_constants + side * MIXING_CONSTANTS);
}

INLINE void refuse_mixed_rate(Words state, Status& status, RateLaw law, Index slot) {
  status = BAD_MIXED_RATE;
  state.set(FAULT_X, slot);
  state.set(FAULT_Y, law.index);
}
