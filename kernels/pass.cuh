// What the event loop knows of passes where sizes are rounded: there are none. See exact/pass.cuh.
#pragma once
#include "layout.cuh"

struct NextPass {
  static constexpr bool is_due = false;
  static constexpr double time = 0;
  INLINE NextPass(const Tables&, Words) {}
};

struct HeldScales {
  INLINE explicit HeldScales(Words) {}
  INLINE const double* times(const double* rate_scales) const { return rate_scales; }
};

INLINE Index pass_replica(const Settings&, const Tables&, i64*, Words, u64, Index) { return 0; }
