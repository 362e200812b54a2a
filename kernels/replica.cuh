// The event loop.
#pragma once
#include "clock.cuh"
#include "deferred.cuh"
#include "events.cuh"
#include "idle.cuh"
#include "noted.cuh"
#include "pass.cuh"
#include "stream.cuh"
#if HAS_PROCESSES
#include "processes.cuh"
#endif

// On a warp, each lane counts one kind of event in a register.
class EventCounter {
  Words state;
  int own = 0;

 public:
  INLINE explicit EventCounter(Words state) : state(state) {}
  INLINE void add(Event event) {
    if (TEAM == 1) state.own(EVENTS + event)++;
    else own += lane() == event;
  }
  INLINE void put_away() const {
    if (TEAM > 1 && lane() < EVENT_KINDS) state.own(EVENTS + lane()) += own;
  }
};

template <class Changes>
INLINE Event attempt_any(Ensemble& ensemble, Changes& changes, const Route& route, Moment moment, const Draws& draws) {
#if HAS_PROCESSES
  if (route.is_process()) return attempt_process(ensemble, changes, route, moment, draws);
#endif
  return attempt_pair(ensemble, changes, route, moment, draws);
}

#if HAS_EXACT_SIZES

// Evaluating a rate takes far longer than telling the routes apart, so there is one copy of the steps.
INLINE Event attempt(Ensemble& ensemble, const Route& route, Moment moment, const Draws& draws) {
  return attempt_any(ensemble, ensemble, route, moment, draws);
}

#elif HAS_COMPONENTS

INLINE Event attempt(Ensemble& ensemble, const Route& route, Moment moment, const Draws& draws) {
  NotedChanges changes;
  const Event event = attempt_any(ensemble, changes, route, moment, draws);
  changes.apply(ensemble);
  return event;
}

#elif defined(THREAD_LAYOUT)

// The lanes of a warp are in different routes, so all go through one copy of the steps.
INLINE Event attempt(Ensemble& ensemble, const Route& route, Moment moment, const Draws& draws) {
  DeferredChanges changes;
  const Event event = attempt_any(ensemble, changes, route, moment, draws);
  changes.apply(ensemble);
  return event;
}

#else

// Each kind of route gets its own copy of the steps, from which the compiler drops what it does not need.
template <Kind KIND> INLINE Event attempt_as(Ensemble& ensemble, Route route, Moment moment, const Draws& draws) {
  route.kind = KIND;
  if (KIND != SINGLE_MIXED && KIND != SIDE_PAIR) route.side = PLUS;
  if (PAIRS == 1) route.pair = 0;
  return attempt_any(ensemble, ensemble, route, moment, draws);
}

INLINE Event attempt(Ensemble& ensemble, const Route& route, Moment moment, const Draws& draws) {
  if (SHARED_ROUTES && LIKELY(route.kind == SHARED_PAIR))
    return attempt_as<SHARED_PAIR>(ensemble, route, moment, draws);
  if (PROCESSES && route.kind == PROCESS) return attempt_as<PROCESS>(ensemble, route, moment, draws);
  if (SPAWNERS && route.kind == PAIR_SPAWN) return attempt_as<PAIR_SPAWN>(ensemble, route, moment, draws);
  if (SPAWNERS && PROCESSES && route.kind == PROCESS_SPAWN)
    return attempt_as<PROCESS_SPAWN>(ensemble, route, moment, draws);
  if (SIDE_ROUTES && (!MIXED_ROUTES || route.kind == SIDE_PAIR))
    return attempt_as<SIDE_PAIR>(ensemble, route, moment, draws);
  if (MIXED_ROUTES)
    return attempt_as < METHOD == SINGLE ? SINGLE_MIXED : DOUBLE_MIXED > (ensemble, route, moment, draws);
  return REJECTED_RATE;
}

#endif

// Make at most `budget` attempts, stopping short of the first that falls after the next output time.
// That attempt is made afresh from the same numbers later, so output times do not alter the path.
INLINE void advance_replica(const Settings& settings, const Tables& tables, Words state, Stream& stream, u64 replica,
                            Index budget) {
  Ensemble ensemble(settings, tables, state);
  EventCounter events(state);
  SpawnSequence spawns(replica, settings.seed);
  const double until = tables.times[state[OUTPUT]];
  const u64 attempts_before = state[ATTEMPTS];
  Moment now = {as_real(state[CLOCK]), HAS_SEGMENTS ? int(state[SEGMENT]) : 0};
  constexpr bool HAS_PLAIN_CLOCK = !SPAWNERS && !HAS_SEGMENTS && !EXACT;  // no attempt needs to know its time
  Clock clock(now.time, until, settings.pair_time);
  double spawn_wait = SPAWNERS ? as_real(state[SPAWN_WAIT]) : 0;
  i64 spawn_count = SPAWNERS ? state[SPAWN_COUNT] : 0;
  int idle = state[IDLE];
  Index made = 0;
  NextPass next_pass(tables, state);
  HeldScales held_scales(state);

  for (; made < budget && ensemble.status == RUNNING; made++) {
    // A doubling can give a lone particle a partner.
    if (!HAS_PASSES && UNLIKELY(idle == IDLE_LIMIT) && (!WEIGHTED || now.segment >= settings.settled_from) &&
        !can_change(ensemble)) {
      ensemble.status = DUE;
      break;
    }
    const double* rate_scales = held_scales.times(rate_scales_in(tables, now.segment));
    // Spawns come in bursts, evenly spaced in their integrated rate. Other waits have no memory, so are redrawn.
    SpawnerRates spawners = spawner_rates(ensemble, rate_scales);
    bool is_spawn = SPAWNERS && spawn_wait == 0;
    Draws draws = {};
    Route route = {};
    if (HAS_PLAIN_CLOCK) {
      draws = stream.at(attempts_before, made);
      RouteRates rates = route_rates(ensemble, rate_scales);
      if (UNLIKELY(!clock.pass(draws.wait, rates.total()))) {
        ensemble.status = DUE;
        break;
      }
      route = choose_route(rates, rate_scales, draws.route);
    } else if (!is_spawn) {
      draws = stream.at(attempts_before, made);
      RouteRates rates = route_rates(ensemble, rate_scales);
      is_spawn = SPAWNERS && spawn_wait * rates.total() < draws.wait * spawners.total();
      const double wait = is_spawn ? spawn_wait / spawners.total() : draws.wait / rates.total();
      const double next = now.time + wait * settings.pair_time;
      const double segment_end = HAS_SEGMENTS ? tables.segment_ends[now.segment] : until;
      if (next_pass.is_due && !(next <= next_pass.time) && next_pass.time <= segment_end) {
        now.time = next_pass.time;
        ensemble.status = PASSING;
        made++;
        break;
      }
      if (HAS_SEGMENTS && !(next <= segment_end) && segment_end < until) {
        if (SPAWNERS)
          spawn_wait =
              larger(spawn_wait - (segment_end - now.time) / settings.pair_time * spawners.total(), LEAST_WAIT);
        now = {segment_end, now.segment + 1};
        if (!WEIGHTED || tables.levels[now.segment] == tables.levels[now.segment - 1]) continue;
        ensemble.status = RESCALING;
        idle = 0;
        made++;
        break;
      }
      if (UNLIKELY(!(next <= until))) {
        ensemble.status = DUE;
        break;
      }
      now.time = next;
      if (SPAWNERS) spawn_wait = larger(spawn_wait - wait * spawners.total(), LEAST_WAIT);
      if (!is_spawn) route = choose_route(rates, rate_scales, draws.route);
    }
    if (is_spawn) {
      draws = spawns.at(++spawn_count);
      route = choose_spawner(spawners, rate_scales, draws.route);
      spawn_wait = spawn_count & (settings.spawn_burst - 1) ? 0 : settings.spawn_burst;
    }
    const Event event = attempt(ensemble, route, now, draws);
    if (TEAM > 1 && LIKELY(event == SHARED_BOTH)) {  // the same as below, but settled when compiling
      events.add(SHARED_BOTH);
      idle = 0;
    } else {
      events.add(event);
      idle = is_rejection(event) ? smaller(idle + 1, IDLE_LIMIT + 1) : 0;
    }
  }
  ensemble.put_away();
  events.put_away();
  state.set(CLOCK, as_bits(HAS_PLAIN_CLOCK ? clock.read() : now.time));
  state.set(ATTEMPTS, state[ATTEMPTS] + made);
  state.set(IDLE, idle);
  if (HAS_SEGMENTS) state.set(SEGMENT, now.segment);
  if (SPAWNERS) state.set(SPAWN_WAIT, as_bits(spawn_wait));
  if (SPAWNERS) state.set(SPAWN_COUNT, spawn_count);
}
