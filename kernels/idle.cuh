// Whether a replica that only rejects can still change. If it cannot, its state stands for all later times.
#pragma once
#include "rates.cuh"

INLINE bool can_merge(const Census& census, Index i, Index j) {
  const Size x = census.sizes.size_in(i), y = census.sizes.size_in(j);
  const i64 first = census.count(Label::shared(), i), second = census.count(Label::shared(), j);
  for (int index = 0; index < FORMS; index++) {
    i64 own_first = 0, own_second = 0;
    if (IS_DIFFERENCE) {
      own_first = census.count(Label::of(0, Side(index)), i);
      own_second = census.count(Label::of(0, Side(index)), j);
    }
    bool are_present = first + own_first > 0 && second + own_second > (i == j);
    if (METHOD == TANGENT && index == 0) {  // a signed particle with a base particle
      for (int label = 1; label < LABELS; label++) are_present |= second > 0 && census.count({label}, i) > 0;
    }
    if (are_present && census.sizes.can_merge({index}, x, y)) return true;
  }
  return false;
}

RARE bool any_can_merge(Census census) {
  const Index slots = census.sizes.slots_in_use();
  bool can = false;
  meet();
  for (Index i = 1; i < slots && !can; i++) {
    if (!census.has_any(i)) continue;
    for (Index j = lane(); j < slots && !can; j += TEAM) can = census.has_any(j) && can_merge(census, i, j);
    can = vote(can);
  }
  meet();
  return can;
}

INLINE bool can_change(const Ensemble& ensemble) {
  i64 tickets = 0;
  UNROLL
  for (int process = 0; process < PROCESSES; process++) {
    tickets |= process_tickets(ensemble, process);
    UNROLL
    for (int pair = 0; pair < SLOPES; pair++)
      if (process < MOVERS) tickets |= ensemble.sums.total(Tree::of_slope(pair), Basis::of_process(process));
  }
  return tickets || any_can_merge(ensemble.census());
}
