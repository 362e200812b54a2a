// The CUDA built-ins that kernels/ uses, so that its __global__ functions compile for the host.
#include <math.h>
#include <string.h>

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline

static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;

inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
inline int __clzll(long long a) { return a ? __builtin_clzll(a) : 64; }
inline int __ffs(int a) { return __builtin_ffs(a); }
inline double __longlong_as_double(long long a) { return __builtin_bit_cast(double, a); }
inline long long __double_as_longlong(double a) { return __builtin_bit_cast(long long, a); }
inline unsigned long long atomicAdd(unsigned long long* total, unsigned long long amount) { return (*total += amount) - amount; }

// Threads run last to first, so that code which counts on their order fails.
template <class Body> void for_each_thread(unsigned blocks, unsigned threads, Body body) {
  blockDim.x = threads;
  for (blockIdx.x = blocks; blockIdx.x--;)
    for (threadIdx.x = threads; threadIdx.x--;) body();
}
