// The size space of exact sizes. A record holds its particle's size, and its slot is only a bucket for drawing it.
// See planning/exact/buckets.py.
#pragma once
#include "exact/state.cuh"
#include "tickets.cuh"

using Size = Index;  // the bucket
using Merger = MergerOf<Size>;
using Body = BodyOf<Size>;

struct Sizes {
  const Settings& settings;
  const Tables& tables;
  Words state;

  INLINE Index slots_in_use() const { return settings.dense; }
  INLINE bool is_fixed(i64) const { return true; }
  INLINE Size size_in(Index slot) const { return slot; }
  INLINE bool can_merge(Form, Size, Size) const { return true; }
  INLINE void give_back(Index) const {}

  INLINE const i64* ticket_row(int, Size size) const { return tables.tickets + size * BASES; }

  // The exponent and the first bit of the mantissa count the buckets. The size must not be below the least.
  INLINE Index bucket_of(double size) const {
    return Index(as_bits(size) >> 51) - Index(as_bits(settings.least_size) >> 51) + 1;
  }

  // Whether a particle may stay in a bucket, whose margin its tickets allow for.
  template <class R> INLINE Mask<R> fits(Index slot, R size) const {
    return (size >= tables.bucket_ends[2 * slot]) & (size < tables.bucket_ends[2 * slot + 1]);
  }

  INLINE Index slot_for(Size size, Status& status) const {
    if (LIKELY(size < Index(settings.dense))) return size;
    status = OUT_OF_SLOTS;
    return 0;
  }
};
