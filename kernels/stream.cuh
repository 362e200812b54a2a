// A replica's random numbers, attempt by attempt. All but a GPU's single thread draw a run of attempts
// ahead, which takes the generator off the event loop's critical path.
#pragma once
#include "random.cuh"

#ifdef __CUDACC__

// The shuffle shows the compiler that all lanes of a warp have the same replica, and so take the same branches.
// Otherwise it gives every vote, shuffle and barrier a second path for lanes that have diverged.
INLINE int team_in_block() { return value_of_lane(threadIdx.x / TEAM, 0); }

INLINE Draws draws_of(u64 attempt, u64 replica, u64 seed) {
  Draws draws = draws_for<u64, double>(attempt, replica, RoundKeys<u64>(seed));
  draws.wait = minus_log(draws.wait);
  return draws;
}

#endif

#if defined(WARP_LAYOUT)

// Each lane draws for one of the next 32 attempts, into shared memory.
class Stream {
  u64 replica, seed;
  Index base = -TEAM;  // of the attempts made in this launch, when the lanes last drew

  u32 first_thread = team_in_block() * TEAM;

  INLINE Draws& ahead(u32 attempt) const {
    __shared__ Draws of_block[BLOCK];
    return of_block[first_thread + attempt];
  }

 public:
  INLINE Stream(u64 replica, u64 seed, u64) : replica(replica), seed(seed) {}
  INLINE Draws at(u64 before, Index made) {
    if (UNLIKELY(made - base >= TEAM)) {
      base = made;
      // Without the shuffle, the compiler would hold the keys of all ten rounds in registers throughout.
      const u64 key = value_of_lane(seed, 0);
      meet();
      ahead(lane()) = draws_of(before + made + lane(), replica, key);
      meet();
    }
    return ahead(made - base);
  }
};

#elif defined(THREAD_LAYOUT)

struct Stream {
  u64 replica, seed;
  INLINE Stream(u64 replica, u64 seed, u64) : replica(replica), seed(seed) {}
  INLINE Draws at(u64 before, Index made) const { return draws_of(before + made, replica, seed); }
};

#else

class Stream {
  static constexpr int AHEAD = 16;
  RoundKeys<Bits> keys;
  u64 replica, base;
  alignas(32) u64 first[AHEAD], second[AHEAD], rounding[AHEAD];
  alignas(32) double route[AHEAD], accept[AHEAD], wait[AHEAD];

  RARE void refill(u64 attempt) {
    base = attempt;
    for (int i = 0; i < AHEAD; i += LANES) {
      auto drawn = draws_for<Bits, Reals>(lane_numbers() + (attempt + i), replica, keys);
      __builtin_memcpy(first + i, &drawn.first, sizeof(Bits));
      __builtin_memcpy(second + i, &drawn.second, sizeof(Bits));
      __builtin_memcpy(route + i, &drawn.route, sizeof(Bits));
      __builtin_memcpy(accept + i, &drawn.accept, sizeof(Bits));
      __builtin_memcpy(wait + i, &drawn.wait, sizeof(Bits));
      if (GRID) __builtin_memcpy(rounding + i, &drawn.rounding, sizeof(Bits));
    }
    UNROLL
    for (int i = 0; i < AHEAD; i += LANES) {
      Reals waits;
      __builtin_memcpy(&waits, wait + i, sizeof waits);
      waits = minus_log(waits);
      __builtin_memcpy(wait + i, &waits, sizeof waits);
    }
  }

 public:
  INLINE Stream(u64 replica, u64 seed, u64 attempt) : keys(seed), replica(replica) { refill(attempt); }
  INLINE Draws at(u64 before, Index made) {
    const u64 attempt = before + made;
    if (UNLIKELY(attempt - base >= AHEAD)) refill(attempt);
    const u64 i = attempt - base;
    return {first[i], second[i], route[i], accept[i], wait[i], GRID ? rounding[i] : 0};
  }
};

#endif
