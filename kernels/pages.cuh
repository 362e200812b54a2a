// The pages of records that each class has borrowed, in their order.
//
// A directory has a row for each class, so finding a page takes one load. Rows that could hold all pages would outgrow
// the records. So they are short, and the later pages of a crowded class are found by hashing.
#pragma once
#include "borrowed.cuh"

struct Pages {
  const Settings& settings;
  Words state;

  // Where a class's page lies among all pages of the replica.
  INLINE Index find(Index slot, Index page) const {
    if (LIKELY(is_in_directory(page))) return entry(slot, page);
    return pool().slot_of(key_of(slot, page)) - Index(settings.dense);
  }

  // False if none is left.
  INLINE bool borrow(Index slot, Index page) const {
    const Index borrowed = pool().take();
    if (!borrowed) return false;
    if (is_in_directory(page)) {
      if (is_leader()) entry(slot, page) = borrowed - Index(settings.dense);
      meet();
    } else {
      pool().enter_key(borrowed, key_of(slot, page));
    }
    return true;
  }

  INLINE void give_back(Index slot, Index page) const {
    const Index borrowed = Index(settings.dense) + find(slot, page);
    if (!is_in_directory(page)) pool().remove_key(borrowed);
    pool().put_back(borrowed);
  }

 private:
  INLINE Borrowed pool() const { return {settings, state}; }
  static INLINE i64 key_of(Index slot, Index page) { return i64(page) * MAX_CLASSES + slot; }
  INLINE bool is_in_directory(Index page) const { return page < Index(settings.directory_width); }
  INLINE HalfWord& entry(Index slot, Index page) const {
    return state.own_half(Index(settings.directory_at), slot * Index(settings.directory_width) + page);
  }
};
