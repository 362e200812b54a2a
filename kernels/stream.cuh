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

// Each lane draws for one of the next 32 attempts, into shared memory. The generator's inputs wait there too, or else
// the compiler would hold all that follows from them in registers throughout.
class Stream {
  struct Stored {
    Draws ahead[TEAM];
    u64 replica, seed, first_attempt;
  };
  int team = team_in_block();
  Index base = -TEAM;  // of the attempts made in this launch, when the lanes last drew

  INLINE Stored& stored() const {
    __shared__ Stored of_block[BLOCK / TEAM];
    return of_block[team];
  }

 public:
  INLINE Stream(u64 replica, u64 seed, u64 attempt) {
    if (!is_leader()) return;
    stored().replica = replica;
    stored().seed = seed;
    stored().first_attempt = attempt;
  }

  INLINE Draws at(u64, Index made) {
    Stored& own = stored();
    if (UNLIKELY(made - base >= TEAM)) {
      base = made;
      meet();
      own.ahead[lane()] = draws_of(own.first_attempt + made + lane(), own.replica, own.seed);
      meet();
    }
    return own.ahead[made - base];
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
