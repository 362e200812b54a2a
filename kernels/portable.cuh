// All that differs between a GPU and a CPU. No system header is used: NVRTC has none.
//
// Throughout kernels/, local structs are not const: g++ 12 would keep them in memory.
#pragma once

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;

#ifdef __CUDACC__

#define INLINE __device__ __forceinline__
#define INLINE_LAMBDA
#define RARE __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define KEEP_ROLLED _Pragma("unroll 1")
using Index = int;  // of a slot or a word; a GPU does 64-bit arithmetic in two steps

INLINE u64 high_product(u64 a, u64 b) { return __umul64hi(a, b); }
INLINE int highest_bit(i64 a) { return 63 - __clzll(a); }
INLINE int highest_bit(int a) { return 31 - __clz(a); }
INLINE int trailing_zeros(u32 a) { return __ffs(a) - 1; }
INLINE int count_bits(u32 a) { return __popc(a); }
INLINE double as_real(u64 bits) { return __longlong_as_double(bits); }
INLINE u64 as_bits(double real) { return __double_as_longlong(real); }
INLINE i64 fetch_add(i64* total, i64 amount) { return atomicAdd((u64*)total, (u64)amount); }
INLINE void accumulate(i64* total, i64 amount) {
  if (amount) fetch_add(total, amount);
}
INLINE void keep_largest(i64* word, i64 value) { atomicMax((u64*)word, (u64)value); }

#else

// g++ optimises forced inline code again in each caller, which takes a third of a long build. So in the engine each
// RARE function takes in all that it calls at once, and the rest is left to g++. clang's `flatten` goes only one level
// deep.
#if defined(__clang__) || !defined(HOST_LAYOUT)
#define INLINE inline __attribute__((always_inline))
#define INLINE_LAMBDA __attribute__((always_inline))
#else
#define INLINE inline
#define INLINE_LAMBDA
#endif
#define RARE inline __attribute__((noinline, flatten))
#define UNROLL _Pragma("GCC unroll 64")
#define KEEP_ROLLED
using Index = i64;

INLINE u64 high_product(u64 a, u64 b) { return (unsigned __int128)a * b >> 64; }
INLINE int highest_bit(i64 a) { return 63 - __builtin_clzll(a); }
INLINE int trailing_zeros(u32 a) { return __builtin_ctz(a); }
INLINE int count_bits(u32 a) { return __builtin_popcount(a); }
INLINE double as_real(u64 bits) { return __builtin_bit_cast(double, bits); }
INLINE u64 as_bits(double real) { return __builtin_bit_cast(u64, real); }
// Each thread has its own tally.
INLINE i64 fetch_add(i64* total, i64 amount) { return (*total += amount) - amount; }
INLINE void accumulate(i64* total, i64 amount) { *total += amount; }
INLINE void keep_largest(i64* word, i64 value) { *word = value > *word ? value : *word; }

#define pow __builtin_pow
#define sqrt __builtin_sqrt
#define cbrt __builtin_cbrt
#define exp __builtin_exp
#define log __builtin_log
#define log10 __builtin_log10
#define erf __builtin_erf
#define sin __builtin_sin
#define cos __builtin_cos
#define tanh __builtin_tanh
#define fabs __builtin_fabs
#define floor __builtin_floor

#endif

template <class T> INLINE T smaller(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T larger(T a, T b) { return a > b ? a : b; }
template <class T> INLINE void swap(T& a, T& b) {
  const T first = a;
  a = b;
  b = first;
}

#define LIKELY(condition) __builtin_expect(bool(condition), true)
#define UNLIKELY(condition) __builtin_expect(bool(condition), false)
