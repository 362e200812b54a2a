// The CUDA built-ins that kernels/ uses, so that its __global__ functions compile for the host.
#include <math.h>
#include <string.h>

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static thread_local
#define UNWATCHED __attribute__((noinline, no_sanitize("thread")))

using Wide = unsigned long long;
static thread_local struct { unsigned x; } blockIdx, threadIdx;

inline Wide __umul64hi(Wide a, Wide b) { return (unsigned __int128)a * b >> 64; }
inline int __clzll(long long a) { return a ? __builtin_clzll(a) : 64; }
inline int __clz(int a) { return a ? __builtin_clz(a) : 32; }
inline int __ffs(int a) { return __builtin_ffs(a); }
inline int __popc(unsigned a) { return __builtin_popcount(a); }
inline double __longlong_as_double(long long a) { return __builtin_bit_cast(double, a); }
inline long long __double_as_longlong(double a) { return __builtin_bit_cast(long long, a); }
UNWATCHED static Wide atomicAdd(Wide* total, Wide amount) { return (*total += amount) - amount; }
UNWATCHED static void atomicMax(Wide* word, Wide value) { *word = value > *word ? value : *word; }

// What a launch returns.
enum Trouble { NO_TROUBLE, DIVERGED, TWO_WRITERS, UNORDERED_READ };
static thread_local Trouble trouble;
