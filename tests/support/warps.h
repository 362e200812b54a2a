// A launch of warps. Each lane is a fibre, which runs until its next vote, shuffle or barrier. The lanes take
// their turns in a new random order each time, and must all arrive at the same kind of meeting.
#include <stdlib.h>

constexpr int WARP_LANES = 32;
constexpr size_t LANE_STACK = 1 << 18;
enum Meeting { ENDED, BARRIER, BALLOT, SHUFFLE };

#ifdef __x86_64__
// swapcontext makes a system call, which would take most of the time.
using Context = void*;
extern "C" void switch_context(Context* from, Context* to);
asm(R"(.pushsection .text
switch_context:
  push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
  ret
.popsection)");
UNWATCHED static void make_context(Context* context, char* stack, void (*entry)()) {
  void** top = (void**)(stack + LANE_STACK);
  top[-1] = nullptr;
  top[-2] = (void*)entry;
  *context = top - 8;
}
#else
#include <ucontext.h>
using Context = ucontext_t;
static void switch_context(Context* from, Context* to) { swapcontext(from, to); }
UNWATCHED static void make_context(Context* context, char* stack, void (*entry)()) {
  getcontext(context);
  context->uc_stack = {stack, 0, LANE_STACK};
  makecontext(context, entry, 0);
}
#endif

static thread_local struct Warp {
  Context scheduler, lanes[WARP_LANES];
  char* stacks;
  void (*body)(void*);
  void* argument;
  bool is_running;
  int lane;
  Meeting meetings[WARP_LANES];
  Wide offered[WARP_LANES], shown[WARP_LANES];
  Wide epoch;  // barriers so far
  Wide random;
} warp;

UNWATCHED static void wait_at(Meeting meeting, Wide value) {
  warp.meetings[warp.lane] = meeting;
  warp.offered[warp.lane] = value;
  switch_context(&warp.lanes[warp.lane], &warp.scheduler);
}

UNWATCHED static void __syncwarp() { wait_at(BARRIER, 0); }

UNWATCHED static unsigned __ballot_sync(unsigned, bool yes) {
  wait_at(BALLOT, Wide(yes) << warp.lane);
  return warp.shown[0];
}

UNWATCHED static long long __shfl_sync(unsigned, long long own, int source) {
  wait_at(SHUFFLE, own);
  return warp.shown[source % WARP_LANES];
}

UNWATCHED static long long __shfl_down_sync(unsigned mask, long long own, int steps) {
  const int lane = threadIdx.x % WARP_LANES;
  return __shfl_sync(mask, own, lane + steps < WARP_LANES ? lane + steps : lane);
}

UNWATCHED static void lane_entry() {
  warp.body(warp.argument);
  wait_at(ENDED, 0);
}

UNWATCHED static void run_warp(unsigned first_thread) {
  Warp& own = warp;
  int order[WARP_LANES];
  for (int lane = 0; lane < WARP_LANES; lane++) {
    make_context(&own.lanes[lane], own.stacks + lane * LANE_STACK, lane_entry);
    order[lane] = lane;
  }
  own.epoch++;
  do {
    for (int left = WARP_LANES; left; left--) {
      own.random = own.random * 6364136223846793005ull + 1442695040888963407ull;
      const int drawn = (own.random >> 32) * left >> 32;
      own.lane = order[drawn];
      order[drawn] = order[left - 1];
      order[left - 1] = own.lane;
      threadIdx.x = first_thread + own.lane;
      own.is_running = true;
      switch_context(&own.scheduler, &own.lanes[own.lane]);
      own.is_running = false;
    }
    for (int lane = 0; lane < WARP_LANES; lane++) {
      if (own.meetings[lane] != own.meetings[0] && !trouble) trouble = DIVERGED;
      own.shown[lane] = own.offered[lane];
      if (own.meetings[0] == BALLOT) own.shown[0] |= own.offered[lane];
    }
    own.epoch += own.meetings[0] == BARRIER;
  } while (own.meetings[0] != ENDED && !trouble);
}

template <class Body> UNWATCHED int for_each_thread(unsigned blocks, unsigned threads, Body body) {
  if (!warp.stacks) warp.stacks = (char*)aligned_alloc(64, WARP_LANES * LANE_STACK);
  warp.body = [](void* argument) { (*(Body*)argument)(); };
  warp.argument = &body;
  trouble = NO_TROUBLE;
  for (blockIdx.x = blocks; blockIdx.x--;)
    for (unsigned first = threads; first && !trouble;) run_warp(first -= WARP_LANES);
  return trouble;
}

#ifdef __SANITIZE_THREAD__
// The compiler reports every load and store here. Only a barrier orders them, as on a GPU; a vote or shuffle does not.
struct Access {
  size_t word;
  Wide epoch;
  unsigned readers, writers;
};
constexpr size_t ACCESSES = 1 << 18;
static thread_local Access* accesses;

UNWATCHED static void watch(void* address, size_t bytes, bool is_write) {
  Warp& own = warp;
  if (size_t((char*)address - own.stacks) < WARP_LANES * LANE_STACK || !own.is_running) return;
  if (!accesses) accesses = (Access*)calloc(ACCESSES, sizeof(Access));
  for (size_t word = size_t(address) / 8; word <= (size_t(address) + bytes - 1) / 8; word++) {
    size_t place = word * 0x9e3779b97f4a7c15ull >> 46;
    while (accesses[place].epoch == own.epoch && accesses[place].word != word) place = (place + 1) % ACCESSES;
    Access& access = accesses[place];
    if (access.epoch != own.epoch) access = {word, own.epoch, 0, 0};
    const unsigned others = ~(1u << own.lane);
    if (!trouble && access.writers & others) trouble = is_write ? TWO_WRITERS : UNORDERED_READ;
    if (!trouble && is_write && access.readers & others) trouble = UNORDERED_READ;
    (is_write ? access.writers : access.readers) |= ~others;
  }
}

#define HOOK extern "C" __attribute__((visibility("hidden"), used, no_sanitize("thread"))) void
#define HOOKS(bytes)                                             \
  HOOK __tsan_read##bytes(void* at) { watch(at, bytes, false); } \
  HOOK __tsan_write##bytes(void* at) { watch(at, bytes, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) HOOK __tsan_read_range(void* at, long bytes) { watch(at, bytes, false); }
HOOK __tsan_write_range(void* at, long bytes) { watch(at, bytes, true); }
HOOK __tsan_init() {}
#endif
