// A team runs one replica: one thread, or the 32 lanes of a warp, which all take the same steps.
// Every word of a replica has one lane that writes it.
#pragma once
#include "portable.cuh"

#ifdef WARP_LAYOUT

constexpr int TEAM = 32, STRIDE = 1;
constexpr u32 ALL_LANES = 0xffffffff;
INLINE int lane() { return threadIdx.x % TEAM; }
INLINE void meet() { __syncwarp(); }
INLINE u32 vote(bool yes) { return __ballot_sync(ALL_LANES, yes); }
template <class Integer> INLINE Integer value_of_lane(Integer own, int from) {
  return __shfl_sync(ALL_LANES, own, from);
}
// Of the lane that comes so many steps after this one. Near the end it is the lane's own.
INLINE u64 value_of_later_lane(u64 own, int steps) { return __shfl_down_sync(ALL_LANES, own, steps); }

#else

constexpr int TEAM = 1;
#ifdef THREAD_LAYOUT
constexpr int STRIDE = 32;  // the 32 replicas of a warp interleave their words, so that reading one field coalesces
#else
constexpr int STRIDE = 1;
#endif
INLINE int lane() { return 0; }
INLINE void meet() {}
INLINE u32 vote(bool yes) { return yes; }
template <class Integer> INLINE Integer value_of_lane(Integer own, int) { return own; }

#endif

INLINE bool is_leader() { return lane() == 0; }
// Things that come in numbers, such as slots, are dealt out to the lanes in turn.
INLINE bool owns(Index number) { return lane() == (number & (TEAM - 1)); }

// Two words that are loaded and stored as one.
struct __attribute__((aligned(16), may_alias)) Two {
  i64 first, second;
};

using HalfWord __attribute__((may_alias)) = u32;

// A view of one replica's words in a padded array. They are interleaved two by two.
struct Words {
  i64* first;

  INLINE i64& own(Index index) const {
    return first[STRIDE == 1 ? index : i64(index >> 1) * (2 * STRIDE) + (index & 1)];
  }
  // Of an array that begins at a word.
  INLINE HalfWord& own_half(Index first_word, u32 index) const {
    if (STRIDE == 1) return ((HalfWord*)(first + first_word))[index];
    return ((HalfWord*)&own(first_word + index / 2))[index % 2];
  }
  INLINE Two& own_two(Index even_index) const { return *(Two*)(first + i64(even_index) * STRIDE); }

  // These two are for words that the whole team reads and its leader writes.
  INLINE i64 operator[](Index index) const { return own(index); }
  INLINE void set(Index index, i64 value) const {
    meet();
    if (is_leader()) own(index) = value;
    meet();
  }

  INLINE void set_two(Index even_index, i64 one, i64 other) const {
#if defined(__CUDA_ARCH__) && defined(THREAD_LAYOUT)
    __stwb((longlong2*)&own_two(even_index), {one, other});  // the compiler would make it two stores
#else
    own_two(even_index) = {one, other};
#endif
  }

  INLINE void add_two(Index even_index, i64 one, i64 other) const {
#ifdef __CUDACC__
    Two sum = own_two(even_index);
    set_two(even_index, sum.first + one, sum.second + other);
#else
    using Vector = i64 __attribute__((vector_size(16), may_alias));
    *(Vector*)(first + even_index) += Vector{one, other};
#endif
  }
};
