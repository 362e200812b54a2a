// The maps of coagulation on a grid. tape/panels.py describes the layout of their arrays.
#pragma once
#include "codes.h"
#include "solver/numbers.h"

struct Panel {
  int slots[8];         // of its classes; 0 where it has none
  int first_listed;     // the table has the partners from this slot on
  int far_partners;     // the partners below this slot are smaller than one gap
  int partners;         // the slot after its largest class
  int length_count;     // of hops, from 0
  int table_start;      // of its rates by partner and place, as if they began at slot 0
  int rates_start;      // of its rates of hops, by length and place
  int lattice_start;    // the point of its first place
  int per_gap_address;  // of one over its gap, among the values
};

struct Panels {
  const Panel *first, *last;
  const double *values, *sizes;
  Index slot_count;

  Panels(const int* pattern, const double* values)
      : first(reinterpret_cast<const Panel*>(pattern + 2)),
        last(first + pattern[0]),
        values(values),
        sizes(values + pattern[1]),
        slot_count(last[-1].partners) {}

  const Panel* begin() const { return first; }
  const Panel* end() const { return last; }
  double per_gap(const Panel& panel) const { return values[panel.per_gap_address]; }
};

template <class Number> INLINE Eight<Number> gathered(const Panel& panel, const Number* by_slot) {
  Number by_place[8];
  UNROLL
  for (int place = 0; place < 8; place++) by_place[place] = by_slot[panel.slots[place]];
  return Eight<Number>::at(by_place);
}

template <class Number> INLINE void scatter(const Panel& panel, const Eight<Number>& sums, Number* by_slot) {
  Number by_place[8] = {};
  sums.add_to(by_place);
  UNROLL
  for (int place = 0; place < 8; place++) by_slot[panel.slots[place]] += by_place[place];
}

// An array by slot on the stack, which starts as zeros.
template <class Number> struct BySlot {
  Number at[MOST_SLOTS];

  explicit BySlot(Index slot_count) {
    for (Index slot = 0; slot < slot_count; slot++) at[slot] = Number{};
  }
};

// Adds to each partner's total the sum of its row's entries, each times its place's weight.
template <class Number>
INLINE void add_dots(const double* rows, Index first, Index end, const Eight<Number>& of_places,
                     Four* __restrict totals) {
  for (Index partner = first; partner < end; partner++)
    totals[partner] += unfinished_dot(rows + 8 * partner, of_places);
}

// Does the same for these rows, and also returns their sum, each times its partner's weight.
INLINE Eight<Four> both_ways(const double* rows, Index first, Index end, const Four* of_partners,
                             const Eight<Four>& of_places, Four* __restrict totals) {
  add_dots(rows, first, end, of_places, totals);
  Eight<Four> sums;
  for (Index partner = first; partner < end; partner++) add_scaled(sums, rows + 8 * partner, of_partners[partner]);
  return sums;
}

// For doubles the registers have room for both at once, and for a second sum that need not wait for the first.
INLINE Eight<double> both_ways(const double* rows, Index first, Index end, const double* of_partners,
                               const Eight<double>& of_places, Four* __restrict totals) {
  Eight<double> sums, other_sums;
  Index partner = first;
  for (; partner + 2 <= end; partner += 2) {
    add_scaled(sums, rows + 8 * partner, of_partners[partner]);
    add_scaled(other_sums, rows + 8 * (partner + 1), of_partners[partner + 1]);
    add_dots(rows, partner, partner + 2, of_places, totals);
  }
  if (partner < end) {
    add_scaled(sums, rows + 8 * partner, of_partners[partner]);
    add_dots(rows, partner, end, of_places, totals);
  }
  sums.add(other_sums);
  return sums;
}

template <class Number>
void add_with_smaller(Panels panels, const double* table, const Number* smaller, Number* rates) {
  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    Eight<Number> sums;
    for (Index partner = panel.first_listed; partner < panel.partners; partner++) {
      add_scaled(sums, rows + 8 * partner, smaller[partner]);
    }
    scatter(panel, sums, rates);
  }
}

void add_with_smaller_transposed(Panels panels, const double* table, const double* worths, double* smaller) {
  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    Eight<double> by_place = gathered(panel, worths);
    for (Index partner = panel.first_listed; partner < panel.partners; partner++) {
      smaller[partner] += total(unfinished_dot(rows + 8 * partner, by_place));
    }
  }
}

// Adds the rates of meeting larger particles by slot, and the rates of hops. A partner's size in gaps lies between two
// lengths, and is rounded to either at random.
template <class Number>
void add_meetings(Panels panels, const double* table, const Number* density, Number* __restrict meetings) {
  // The registers have room for all three sums over the near partners only if those are doubles.
  constexpr bool IN_ONE_PASS = sizeof(Number) == sizeof(double);
  const double* sizes = panels.sizes;
  BySlot<Four> with_larger(panels.slot_count);
  BySlot<Number> masses(panels.slot_count);
  for (Index slot = 0; slot < panels.slot_count; slot++) masses.at[slot] = sizes[slot] * density[slot];

  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    const double per_gap = panels.per_gap(panel);
    const Index partners = panel.partners, length_count = panel.length_count;
    Number* by_length = meetings + panel.rates_start;
    Eight<Number> larger = gathered(panel, density);
    if (!IN_ONE_PASS) add_dots(rows, panel.far_partners, partners, larger, with_larger.at);
    Eight<Number> rounded_up;
    rounded_up.add(both_ways(rows, panel.first_listed, panel.far_partners, masses.at, larger, with_larger.at), per_gap);

    Eight<Number> leaving;
    Index partner = panel.far_partners;
    for (Index length = 1; length < length_count; length++) {
      Eight<Number> at_length = rounded_up;
      rounded_up = {};
      const Index first = partner;
      for (; partner < partners && sizes[partner] * per_gap < length + 1; partner++) {
        const double* row = rows + 8 * partner;
        const double chance = sizes[partner] * per_gap - length;
        add_scaled(at_length, row, (1 - chance) * density[partner]);
        if (IN_ONE_PASS) {
          add_scaled(rounded_up, row, chance * density[partner]);
          with_larger.at[partner] += unfinished_dot(row, larger);
        }
      }
      at_length.add_to(by_length + 8 * length);
      leaving.add(at_length);
      if (IN_ONE_PASS) continue;
      for (Index again = first; again < partner; again++) {
        const double chance = sizes[again] * per_gap - length;
        if (chance) add_scaled(rounded_up, rows + 8 * again, chance * density[again]);
      }
    }
    leaving.add_to(by_length, -1);
  }
  for (Index slot = 0; slot < panels.slot_count; slot++) meetings[slot] += finished<Number>(with_larger.at[slot]);
}

// What a hop of some length is worth beside staying, by place. `by_length` has the cotangents of a panel's rates.
INLINE Eight<double> worth_of_hop(const double* by_length, Index length) {
  Eight<double> worth = Eight<double>::at(by_length + 8 * length);
  worth.add(Eight<double>::at(by_length), -1);
  return worth;
}

// Calls visit(partner, what the hop that it causes is worth by place), for a panel's partners from `first` on. Those
// cause hops of at least `shortest`.
template <class Visit>
INLINE void for_each_partner(Panels panels, const Panel& panel, const double* worths, Index first, Index shortest,
                             Visit visit) {
  const double* by_length = worths + panel.rates_start;
  const double per_gap = panels.per_gap(panel);
  Eight<double> of_shorter = worth_of_hop(by_length, shortest);
  Index partner = first;
  const Index partners = panel.partners, length_count = panel.length_count;
  for (Index length = shortest; length < length_count; length++) {
    Eight<double> of_longer = worth_of_hop(by_length, length + 1);
    for (; partner < partners && panels.sizes[partner] * per_gap < length + 1; partner++) {
      const double chance = panels.sizes[partner] * per_gap - length;
      Eight<double> worth;
      worth.add(of_longer, chance);
      worth.add(of_shorter, 1 - chance);
      visit(partner, worth);
    }
    of_shorter = of_longer;
  }
}

void add_meetings_transposed(Panels panels, const double* table, const double* worths, double* __restrict density) {
  BySlot<Four> by_mass(panels.slot_count), by_number(panels.slot_count);
  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    Eight<double> per_mass;
    per_mass.add(worth_of_hop(worths + panel.rates_start, 1), panels.per_gap(panel));
    Eight<double> of_larger = both_ways(rows, panel.first_listed, panel.far_partners, worths, per_mass, by_mass.at);
    auto add_near = [&](Index partner, const Eight<double>& worth) INLINE_LAMBDA {
      add_scaled(of_larger, rows + 8 * partner, worths[partner]);
      by_number.at[partner] += unfinished_dot(rows + 8 * partner, worth);
    };
    for_each_partner(panels, panel, worths, panel.far_partners, 1, add_near);
    scatter(panel, of_larger, density);
  }
  for (Index slot = 0; slot < panels.slot_count; slot++) {
    density[slot] += total(by_number.at[slot] + panels.sizes[slot] * by_mass.at[slot]);
  }
}

void add_meetings_by_table(Panels panels, const double* worths, const double* density, double* __restrict slopes) {
  for (const Panel& panel : panels) {
    double* rows = slopes + panel.table_start;
    Eight<double> larger = gathered(panel, density);
    for_each_partner(panels, panel, worths, panel.first_listed, 0,
                     [&](Index partner, const Eight<double>& worth) INLINE_LAMBDA {
                       Eight<double> of_pairs;
                       of_pairs.add(worth, density[partner]);
                       of_pairs.add(larger, worths[partner]);
                       of_pairs.add_to(rows + 8 * partner);
                     });
  }
}

void add_with_smaller_by_table(Panels panels, const double* larger, const double* smaller, double* slopes) {
  for (const Panel& panel : panels) {
    Eight<double> by_place = gathered(panel, larger);
    double* rows = slopes + panel.table_start;
    for (Index partner = panel.first_listed; partner < panel.partners; partner++) {
      by_place.add_to(rows + 8 * partner, smaller[partner]);
    }
  }
}

// A loop with this in it stays as it is written. Gathering its operands into vectors would take three times as long.
#define KEEP_UNVECTORISED __asm__ volatile("" ::: "memory")

// Adds what hops bring to each point of the lattices. Rows of zeros around a panel's rates stand for other lengths.
template <class Rate, class Density, class Number>
void add_arrivals(Panels panels, const Rate* rates, const Density* densities, Number* lattice) {
  for (const Panel& panel : panels) {
    Density by_place[8];
    UNROLL
    for (int place = 0; place < 8; place++) by_place[place] = densities[panel.slots[place]];
    const Rate* by_length = rates + panel.rates_start;
    Number* points = lattice + panel.lattice_start;
    const Index point_count = panel.length_count + 7;
    for (Index point = 0; point < point_count; point++) {
      Number sum = points[point];
      UNROLL
      for (int place = 0; place < 8; place++) sum += by_length[8 * (point - place) + place] * by_place[place];
      points[point] = sum;
      KEEP_UNVECTORISED;
    }
  }
}

void add_arrivals_by_density(Panels panels, const double* rates, const double* lattice, double* densities) {
  for (const Panel& panel : panels) {
    Eight<double> sums;
    for (Index length = 0; length < panel.length_count; length++) {
      add_products(sums, rates + panel.rates_start + 8 * length, lattice + panel.lattice_start + length);
    }
    scatter(panel, sums, densities);
  }
}

void add_arrivals_by_rate(Panels panels, const double* densities, const double* lattice, double* rates) {
  for (const Panel& panel : panels) {
    double by_place[8];
    UNROLL
    for (int place = 0; place < 8; place++) by_place[place] = densities[panel.slots[place]];
    for (Index length = 0; length < panel.length_count; length++) {
      Eight<double> products;
      add_products(products, by_place, lattice + panel.lattice_start + length);
      products.add_to(rates + panel.rates_start + 8 * length);
    }
  }
}
