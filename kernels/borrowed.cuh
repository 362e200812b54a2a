// Slots beyond the fixed ones, which are lent to keys and found by hashing. They are numbered from `settings.dense`.
#pragma once
#include "layout.cuh"

struct Borrowed {
  const Settings& settings;
  Words state;

  INLINE i64 key_in(Index slot) const { return state[key_at(slot)]; }

  // Slot 0 if the key has none.
  INLINE Index find(i64 key) const {
    Index slot = state[bucket_at(key)];
    while (slot && key_in(slot) != key) slot = state[link_at(slot)];
    return slot;
  }

  // For a key that has one.
  INLINE Index slot_of(i64 key) const {
    Index slot = state[bucket_at(key)];
    while (UNLIKELY(key_in(slot) != key)) slot = state[link_at(slot)];
    return slot;
  }

  // Slot 0 if none is left.
  INLINE Index borrow(i64 key) const {
    const Index slot = take();
    if (slot) enter_key(slot, key);
    return slot;
  }

  INLINE void give_back(Index slot) const {
    remove_key(slot);
    put_back(slot);
  }

  // A free slot, which has no key yet. Slot 0 if none is left.
  INLINE Index take() const {
    Index slot = state[FIRST_FREE];
    if (slot) {
      state.set(FIRST_FREE, state[link_at(slot)]);
    } else {
      if (state[BORROWED_END] == settings.borrowed) return 0;
      slot = settings.dense + state[BORROWED_END];
      state.set(BORROWED_END, state[BORROWED_END] + 1);
    }
    return slot;
  }

  INLINE void put_back(Index slot) const {
    state.set(link_at(slot), state[FIRST_FREE]);
    state.set(FIRST_FREE, slot);
  }

  INLINE void enter_key(Index slot, i64 key) const {
    state.set(key_at(slot), key);
    state.set(link_at(slot), state[bucket_at(key)]);
    state.set(bucket_at(key), slot);
    state.set(BORROWED_LIVE, state[BORROWED_LIVE] + 1);
  }

  INLINE void remove_key(Index slot) const {
    Index referrer = bucket_at(key_in(slot));
    while (state[referrer] != slot) referrer = link_at(state[referrer]);
    state.set(referrer, state[link_at(slot)]);
    state.set(BORROWED_LIVE, state[BORROWED_LIVE] - 1);
  }

 private:
  // A slot's key and link lie side by side. The link is the next slot of the same bucket, or of the stack of free
  // slots.
  INLINE Index key_at(Index slot) const { return Index(settings.borrowed_at) + 2 * (slot - Index(settings.dense)); }
  INLINE Index link_at(Index slot) const { return key_at(slot) + 1; }
  INLINE Index bucket_at(i64 key) const {
    return settings.buckets_at + (key * 0x9e3779b97f4a7c15ull >> 32 & (settings.buckets - 1));
  }
};
