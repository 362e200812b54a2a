// A replica's time, which stops short of the next output time.
#pragma once
#include "layout.cuh"

// Each wait is an exponential number over a total rate, in units of `pair_time`.
//
// A warp takes the divisions off its critical path. While a wait is surely short, one lane only notes it. The lanes
// then divide side by side, and add up in the order that one thread would.
class Clock {
  static constexpr int MOST_NOTED = TEAM;
  const double until, pair_time;
  double time;
  double surely_short = 0;  // MOST_NOTED waits below this cannot reach `until`, even with rounding
  double own_exponential = 0, own_rate = 1;
  int noted = 0;

 public:
  INLINE Clock(double time, double until, double pair_time) : until(until), pair_time(pair_time), time(time) {}

  INLINE double read() {
    if (TEAM > 1) {
      const i64 own_step = as_bits(own_exponential / own_rate * pair_time);
      KEEP_ROLLED
      for (int first = 0; first < noted; first += 8) {
        UNROLL
        for (int from = first; from < first + 8; from++) time += as_real(value_of_lane(own_step, from));
      }
      own_exponential = 0;
      noted = 0;
    }
    return time;
  }

  // False, and the time stays, if the wait would end after `until`.
  INLINE bool pass(double exponential, double rate) {
    if (TEAM > 1 && LIKELY(noted < MOST_NOTED && exponential < rate * surely_short)) {
      if (lane() == noted++) {
        own_exponential = exponential;
        own_rate = rate;
      }
      return true;
    }
    const double next = read() + exponential / rate * pair_time;
    if (UNLIKELY(!(next <= until))) return false;
    time = next;
    if (TEAM > 1) surely_short = (until - time) / (4 * MOST_NOTED * pair_time);
    return true;
  }
};
