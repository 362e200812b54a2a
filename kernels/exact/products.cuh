// Puts what an event or a pass has made into its buckets.
#pragma once
#include "ensemble.cuh"

// A new particle in either system, or in both.
struct Product {
  Contents contents;
  double sizes[SIDES];  // 0 in a system that does not have it

  INLINE bool is_empty() const { return sizes[0] == 0 && sizes[SIDES - 1] == 0; }

  INLINE void set(int side, const Record<double>& record) {
    if (keeps_side(side)) contents.in[side % OWN_SIDES] = own_part(record);
    sizes[side] = record.size();
  }
};

// Both systems' records stay a pair if they lie within the margin of one bucket. Each in its own bucket, they would
// split at every edge, and the cleanup would pair strangers.
INLINE void place(Ensemble& ensemble, const Product& product, bool may_pair) {
  const Sizes& sizes = ensemble.sizes;
  const double upper = product.sizes[0], lower = product.sizes[SIDES - 1];
  const bool has_upper = upper >= ensemble.settings.least_size, has_lower = lower >= ensemble.settings.least_size;
  Index common = 0;
  if (!IS_DIFFERENCE) {
    if (has_upper) common = sizes.bucket_of(upper);
  } else if (METHOD != INDEPENDENT && may_pair && has_upper && has_lower) {
    common = larger(sizes.bucket_of(sqrt(upper * lower)), Index(1));
    if (common < sizes.slots_in_use() && !(sizes.fits(common, upper) && sizes.fits(common, lower))) common = 0;
  }
  KEEP_ROLLED
  for (int side = 0; side < SIDES; side++) {
    if (!(side ? has_lower : has_upper)) continue;
    Label label = common ? Label::shared() : Label::of(0, Side(side));
    ensemble.insert(label, {common ? common : sizes.bucket_of(side ? lower : upper), product.contents});
    if (common) break;  // that has placed both
  }
}
