// The GPU's entry points. A team of one thread or one warp runs each replica, and all of a batch advance in lockstep.
#include "record.cuh"
#include "replica.cuh"
#include "rescale.cuh"
#include "start.cuh"

// Blocks on one multiprocessor. Eight leave a thread 128 registers, in which the simpler loops just fit, except on
// sm_90.
#if __CUDA_ARCH__ == 900
constexpr int SIMPLE_BLOCKS = 6;
#else
constexpr int SIMPLE_BLOCKS = 8;
#endif
constexpr int LEAST_BLOCKS = TEAM > 1 && !SLOPES && !PROCESSES && !EXACT && BASES == 2 ? SIMPLE_BLOCKS : 1;

INLINE i64 team_index() { return i64(blockIdx.x) * (BLOCK / TEAM) + team_in_block(); }

INLINE Words words_of(const Settings& settings, i64* states, i64 index) {
  return {states + index / STRIDE * STRIDE * settings.replica_words + index % STRIDE * 2};
}

extern "C" __global__ void start_replicas(Settings settings, Tables tables, i64* states, i64 first_row, i64 end_row,
                                          i64 first_place, i64 end_place) {
  const i64 index = team_index();
  if (index >= settings.replicas) return;
  StartPart part = {Index(first_row), Index(end_row), first_place, end_place};
  start_replica(settings, tables, words_of(settings, states, index), settings.first_replica + index, part);
}

extern "C" __global__ void __launch_bounds__(BLOCK, LEAST_BLOCKS)
    advance_replicas(Settings settings, Tables tables, i64* states, i64 budget) {
  const i64 index = team_index();
  if (index >= settings.replicas) return;
  Words state = words_of(settings, states, index);
  if (state[STATUS] != RUNNING) return;
  const u64 replica = settings.first_replica + index;
  Stream stream(replica, settings.seed, state[ATTEMPTS]);
  advance_replica(settings, tables, state, stream, replica, budget);
}

extern "C" __global__ void rescale_replicas(Settings settings, Tables tables, i64* states, Tallies tallies,
                                            i64 budget) {
  const i64 index = team_index();
  if (!WEIGHTED || index >= settings.replicas) return;
  Words state = words_of(settings, states, index);
  if (state[STATUS] != RESCALING) return;
  rescale_replica(settings, tables, tallies.report, state, settings.first_replica + index, budget);
}

extern "C" __global__ void pass_replicas(Settings settings, Tables tables, i64* states, Tallies tallies, i64 budget) {
  const i64 index = team_index();
  if (!HAS_PASSES || index >= settings.replicas) return;
  Words state = words_of(settings, states, index);
  if (state[STATUS] != PASSING) return;
  pass_replica(settings, tables, tallies.report, state, settings.first_replica + index, budget);
}

// A launch of its own, so that a warp records together and the event loop keeps its registers.
extern "C" __global__ void record_replicas(Settings settings, Tables tables, i64* states, Tallies tallies, i64 budget) {
  const i64 index = team_index();
  if (index >= settings.replicas) return;
  Words state = words_of(settings, states, index);
  if (state[STATUS] == DUE) record_replica(settings, tables, tallies, state, index, budget);
  report_replica(settings, tables, tallies.report, state, index);
}
