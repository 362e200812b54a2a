// The GPU's entry points. One thread runs one replica, and all of a batch advance in lockstep.
#include "record.cuh"
#include "replica.cuh"

INLINE i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

INLINE Words words_of(const Settings& settings, i64* states, i64 index) {
  return {states + index / STRIDE * STRIDE * settings.replica_words + index % STRIDE};
}

extern "C" __global__ void start_replicas(Settings settings, i64* states, const i64* weights, const i64* start) {
  const i64 index = thread_index();
  if (index >= settings.replicas) return;
  Tables tables = {weights, nullptr, nullptr, nullptr, nullptr};
  start_replica({settings, tables, words_of(settings, states, index)}, start, settings.first_replica + index);
}

extern "C" __global__ void advance_replicas(Settings settings, i64* states, const i64* weights, const double* scales,
                                            const double* ratios, const double* constants, const double* times,
                                            i64 budget) {
  const i64 index = thread_index();
  if (index >= settings.replicas) return;
  Tables tables = {weights, scales, ratios, constants, times};
  Ensemble ensemble = {settings, tables, words_of(settings, states, index)};
  if (ensemble.state[STATUS] != RUNNING) return;
  const u64 replica = settings.first_replica + index;
  Stream stream(replica, settings.seed, ensemble.state[ATTEMPTS]);
  advance_replica(ensemble, stream, replica, budget);
}

// A launch of its own, so that a warp records together and the event loop keeps its registers.
extern "C" __global__ void record_replicas(Settings settings, i64* states, const double* times,
                                           const double* observed, i64* sums, i64* events, double* values,
                                           i64* listed, i64* report) {
  const i64 index = thread_index();
  if (index >= settings.replicas) return;
  Tables tables = {nullptr, nullptr, nullptr, nullptr, times};
  Ensemble ensemble = {settings, tables, words_of(settings, states, index)};
  if (ensemble.state[STATUS] == DUE) record_replica(ensemble, {observed, sums, events, values, listed, report}, index);
  report_replica(ensemble, report, index);
}
