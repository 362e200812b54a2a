// All that differs between a GPU and a CPU. No system header is used: NVRTC has none.
//
// Throughout kernels/, local structs are not const: g++ 12 would keep them in memory.
#pragma once

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;

#ifdef __CUDACC__

#define INLINE __device__ __forceinline__
#define RARE __device__ __forceinline__
#define UNROLL _Pragma("unroll")
// The 32 replicas of a warp interleave their words, so that reading one field coalesces.
constexpr int STRIDE = 32;

INLINE u64 high_product(u64 a, u64 b) { return __umul64hi(a, b); }
INLINE int leading_zeros(u64 a) { return __clzll(a); }
INLINE int trailing_zeros(u32 a) { return __ffs(a) - 1; }
INLINE double as_real(u64 bits) { return __longlong_as_double(bits); }
INLINE u64 as_bits(double real) { return __double_as_longlong(real); }
INLINE i64 fetch_add(i64* total, i64 amount) { return atomicAdd((u64*)total, (u64)amount); }
INLINE void accumulate(i64* total, i64 amount) {
  if (amount) fetch_add(total, amount);
}

#else

#define INLINE inline __attribute__((always_inline))
#define RARE inline __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")
constexpr int STRIDE = 1;

INLINE u64 high_product(u64 a, u64 b) { return (unsigned __int128)a * b >> 64; }
INLINE int leading_zeros(u64 a) { return __builtin_clzll(a); }
INLINE int trailing_zeros(u32 a) { return __builtin_ctz(a); }
INLINE double as_real(u64 bits) { return __builtin_bit_cast(double, bits); }
INLINE u64 as_bits(double real) { return __builtin_bit_cast(u64, real); }
// Each thread has its own tally.
INLINE i64 fetch_add(i64* total, i64 amount) { return (*total += amount) - amount; }
INLINE void accumulate(i64* total, i64 amount) { *total += amount; }

#define pow __builtin_pow
#define sqrt __builtin_sqrt
#define cbrt __builtin_cbrt
#define exp __builtin_exp
#define log __builtin_log
#define fabs __builtin_fabs

#endif

template <class T> INLINE T smaller(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T larger(T a, T b) { return a > b ? a : b; }

#define LIKELY(condition) __builtin_expect(bool(condition), true)

// A view of one replica's words in a padded array.
struct Words {
  i64* first;
  INLINE i64& operator[](i64 index) const { return first[index * STRIDE]; }
  INLINE Words operator+(i64 offset) const { return {first + offset * STRIDE}; }
};

INLINE void add_two(Words words, i64 first, i64 second) {
#ifdef __CUDACC__
  words[0] += first, words[1] += second;
#else
  using Two = i64 __attribute__((vector_size(16), may_alias));
  *(Two*)words.first += Two{first, second};
#endif
}
