// What each process on a grid has done to the particles of each label.
#pragma once
#include "layout.cuh"

// A warp has a lane for each entry.
INLINE void add_to_account(Words state, Label label, int process, double number, double mass, double vanished) {
  const Index first_word = ACCOUNTS_AT + (label.index * PROCESSES + process) * ACCOUNT_ENTRIES;
  UNROLL
  for (int entry = lane(); entry < ACCOUNT_ENTRIES; entry += TEAM) {
    const double change = entry == 0 ? number : entry == 1 ? mass : vanished;
    i64& word = state.own(first_word + entry);
    word = as_bits(as_real(word) + change);
  }
}
