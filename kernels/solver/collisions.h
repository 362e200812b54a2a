// The maps of coagulation on a grid. tape/panels.py describes the layout of their arrays.
#pragma once
#include "solver/numbers.h"

struct Panel {
  int slots[8];         // of its classes; 0 where it has none
  int far_partners;     // the partners below this slot are smaller than one gap
  int partners;         // the slot after its largest class
  int length_count;     // of hops, from 0
  int table_start;      // of its rates by partner and place
  int rates_start;      // of its rates of hops, by length and place
  int lattice_start;    // the point of its first place
  int per_gap_address;  // of one over its gap, among the values
};

struct Panels {
  const Panel *first, *last;
  const double *values, *sizes;

  Panels(const int* pattern, const double* values)
      : first(reinterpret_cast<const Panel*>(pattern + 2)),
        last(first + pattern[0]),
        values(values),
        sizes(values + pattern[1]) {}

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

// Sums the rows of a panel's table up to `end`, each times its partner's weight.
template <class Number, class Weight> INLINE Eight<Number> weighted_rows(const double* rows, Index end, Weight weight) {
  Eight<Number> sums;
  Index partner = 0;
  if (sizeof(Number) == sizeof(double)) {  // two registers alone would wait for their own additions
    Eight<Number> other_sums;
    for (; partner + 2 <= end; partner += 2) {
      add_scaled(sums, rows + 8 * partner, weight(partner));
      add_scaled(other_sums, rows + 8 * (partner + 1), weight(partner + 1));
    }
    sums.add(other_sums);
  }
  for (; partner < end; partner++) add_scaled(sums, rows + 8 * partner, weight(partner));
  return sums;
}

template <class Number> void add_with_larger(Panels panels, const double* table, const Number* larger, Number* rates) {
  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    const Index partners = panel.partners;
    Eight<Number> densities = gathered(panel, larger);
    for (Index partner = 0; partner < partners; partner++) rates[partner] += dot(rows + 8 * partner, densities);
  }
}

template <class Number>
void add_with_smaller(Panels panels, const double* table, const Number* smaller, Number* rates) {
  for (const Panel& panel : panels) {
    auto density = [&](Index partner) INLINE_LAMBDA { return smaller[partner]; };
    scatter(panel, weighted_rows<Number>(table + panel.table_start, panel.partners, density), rates);
  }
}

// A partner's size in gaps lies between two lengths, and is rounded to either at random.
template <class Number> void add_hop_rates(Panels panels, const double* table, const Number* smaller, Number* rates) {
  for (const Panel& panel : panels) {
    const double* rows = table + panel.table_start;
    const double* sizes = panels.sizes;
    const double per_gap = panels.per_gap(panel);
    Number* by_length = rates + panel.rates_start;

    auto hops_by_one = [&](Index partner) INLINE_LAMBDA { return sizes[partner] * per_gap * smaller[partner]; };
    Eight<Number> rounded_up = weighted_rows<Number>(rows, panel.far_partners, hops_by_one);
    Index partner = panel.far_partners;
    for (Index length = 1; length < panel.length_count; length++) {
      Eight<Number> at_length = rounded_up;
      rounded_up = {};
      for (; partner < panel.partners && sizes[partner] * per_gap < length + 1; partner++) {
        const double chance = sizes[partner] * per_gap - length;
        add_scaled(at_length, rows + 8 * partner, (1 - chance) * smaller[partner]);
        if (chance) add_scaled(rounded_up, rows + 8 * partner, chance * smaller[partner]);
      }
      at_length.add_to(by_length + 8 * length);
      at_length.add_to(by_length, -1);
    }
  }
}

// Calls visit(the place of a row in the table, its partner, what one collision of each pair in the row is worth).
// `worths` are the cotangents of the rates of hops.
template <class Visit> INLINE void for_each_row(Panels panels, const double* worths, Visit visit) {
  for (const Panel& panel : panels) {
    const double* by_length = worths + panel.rates_start;
    const double per_gap = panels.per_gap(panel);
    Eight<double> of_staying = Eight<double>::at(by_length);
    Eight<double> of_shorter;
    Index partner = 0;
    for (Index length = 0; length < panel.length_count; length++) {
      Eight<double> of_longer = Eight<double>::at(by_length + 8 * (length + 1));
      of_longer.add(of_staying, -1);
      for (; partner < panel.partners && panels.sizes[partner] * per_gap < length + 1; partner++) {
        const double chance = panels.sizes[partner] * per_gap - length;
        Eight<double> worth;
        worth.add(of_longer, chance);
        worth.add(of_shorter, 1 - chance);
        visit(panel.table_start + 8 * partner, partner, worth);
      }
      of_shorter = of_longer;
    }
  }
}

void add_hop_rates_transposed(Panels panels, const double* table, const double* worths, double* smaller) {
  for_each_row(panels, worths, [&](Index row, Index partner, const Eight<double>& worth) INLINE_LAMBDA {
    smaller[partner] += dot(table + row, worth);
  });
}

void add_hop_rates_by_table(Panels panels, const double* worths, const double* smaller, double* slopes) {
  for_each_row(panels, worths, [&](Index row, Index partner, const Eight<double>& worth) INLINE_LAMBDA {
    worth.add_to(slopes + row, smaller[partner]);
  });
}

void add_products_of_pairs(Panels panels, const double* larger, const double* smaller, double* slopes) {
  for (const Panel& panel : panels) {
    Eight<double> by_place = gathered(panel, larger);
    double* rows = slopes + panel.table_start;
    for (Index partner = 0; partner < panel.partners; partner++) by_place.add_to(rows + 8 * partner, smaller[partner]);
  }
}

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
