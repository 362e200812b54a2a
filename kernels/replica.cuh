// The event loop.
#pragma once
#include "clock.cuh"
#include "deferred.cuh"
#include "events.cuh"
#include "idle.cuh"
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
INLINE Event attempt_any(Ensemble& ensemble, Changes& changes, const Channel& channel, Moment moment, const Draws& draws) {
#if HAS_PROCESSES
  if (channel.kind == PROCESS || channel.kind == PROCESS_FEED) return attempt_process(ensemble, changes, channel, moment, draws);
#endif
  return attempt_pair(ensemble, changes, channel, moment, draws);
}

#ifdef THREAD_LAYOUT

// The lanes of a warp are in different channels, so all go through one copy of the steps.
INLINE Event attempt(Ensemble& ensemble, const Channel& channel, Moment moment, const Draws& draws) {
  DeferredChanges changes;
  const Event event = attempt_any(ensemble, changes, channel, moment, draws);
  changes.apply(ensemble);
  return event;
}

#else

// Each kind of channel gets its own copy of the steps, from which the compiler drops what it does not need.
template <Kind KIND> INLINE Event attempt_as(Ensemble& ensemble, Channel channel, Moment moment, const Draws& draws) {
  channel.kind = KIND;
  if (KIND != SINGLE_MIXED && KIND != SIDE_PAIR) channel.side = PLUS;
  if (PAIRS == 1) channel.pair = 0;
  return attempt_any(ensemble, ensemble, channel, moment, draws);
}

INLINE Event attempt(Ensemble& ensemble, const Channel& channel, Moment moment, const Draws& draws) {
  if (SHARED_CHANNELS && LIKELY(channel.kind == SHARED_PAIR)) return attempt_as<SHARED_PAIR>(ensemble, channel, moment, draws);
  if (PROCESSES && channel.kind == PROCESS) return attempt_as<PROCESS>(ensemble, channel, moment, draws);
  if (FEEDS && channel.kind == PAIR_FEED) return attempt_as<PAIR_FEED>(ensemble, channel, moment, draws);
  if (FEEDS && PROCESSES && channel.kind == PROCESS_FEED) return attempt_as<PROCESS_FEED>(ensemble, channel, moment, draws);
  if (SIDE_CHANNELS && (!MIXED_CHANNELS || channel.kind == SIDE_PAIR)) return attempt_as<SIDE_PAIR>(ensemble, channel, moment, draws);
  if (MIXED_CHANNELS) return attempt_as<METHOD == SINGLE ? SINGLE_MIXED : DOUBLE_MIXED>(ensemble, channel, moment, draws);
  return REJECTED_RATE;
}

#endif

// Make at most `budget` attempts, stopping short of the first that falls after the next output time.
// That attempt is made afresh from the same numbers later, so output times do not alter the path.
INLINE void advance_replica(const Settings& settings, const Tables& tables, Words state, Stream& stream, u64 replica,
                            Index budget) {
  Ensemble ensemble(settings, tables, state);
  EventCounter events(state);
  SourceSequence sources(replica, settings.seed);
  const double until = tables.times[state[OUTPUT]];
  const u64 attempts_before = state[ATTEMPTS];
  Moment now = {as_real(state[CLOCK]), TIMED_SUBJECTS ? int(state[SEGMENT]) : 0};
  constexpr bool HAS_PLAIN_CLOCK = !FEEDS && !TIMED_SUBJECTS;  // no attempt needs to know its time
  Clock clock(now.time, until, settings.pair_time);
  double source_wait = FEEDS ? as_real(state[SOURCE_WAIT]) : 0;
  i64 source_count = FEEDS ? state[SOURCE_COUNT] : 0;
  int idle = state[IDLE];
  Index made = 0;

  for (; made < budget && ensemble.status == RUNNING; made++) {
    if (UNLIKELY(idle == IDLE_LIMIT) && !can_change(ensemble)) {
      ensemble.status = DUE;
      break;
    }
    const double* paces = paces_in(tables, now.segment);
    // Sources come in bursts, evenly spaced in their integrated rate. Other waits have no memory, so are redrawn.
    FeedRates feeds = feed_rates(ensemble, paces);
    bool is_source = FEEDS && source_wait == 0;
    Draws draws = {};
    Channel channel = {};
    if (HAS_PLAIN_CLOCK) {
      draws = stream.at(attempts_before, made);
      ChannelRates rates = channel_rates(ensemble, paces);
      if (UNLIKELY(!clock.pass(draws.wait, rates.total()))) {
        ensemble.status = DUE;
        break;
      }
      channel = choose_channel(rates, paces, draws.channel);
    } else if (!is_source) {
      draws = stream.at(attempts_before, made);
      ChannelRates rates = channel_rates(ensemble, paces);
      is_source = FEEDS && source_wait * rates.total() < draws.wait * feeds.total();
      const double wait = is_source ? source_wait / feeds.total() : draws.wait / rates.total();
      const double next = now.time + wait * settings.pair_time;
      const double segment_end = TIMED_SUBJECTS ? tables.segment_ends[now.segment] : until;
      if (TIMED_SUBJECTS && !(next <= segment_end) && segment_end < until) {
        if (FEEDS) source_wait = larger(source_wait - (segment_end - now.time) / settings.pair_time * feeds.total(), LEAST_WAIT);
        now = {segment_end, now.segment + 1};
        continue;
      }
      if (UNLIKELY(!(next <= until))) {
        ensemble.status = DUE;
        break;
      }
      now.time = next;
      if (FEEDS) source_wait = larger(source_wait - wait * feeds.total(), LEAST_WAIT);
      if (!is_source) channel = choose_channel(rates, paces, draws.channel);
    }
    if (is_source) {
      draws = sources.at(++source_count);
      channel = choose_feed(feeds, paces, draws.channel);
      source_wait = source_count & (settings.source_burst - 1) ? 0 : settings.source_burst;
    }
    const Event event = attempt(ensemble, channel, now, draws);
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
  state.set(ATTEMPTS, attempts_before + made);
  state.set(IDLE, idle);
  if (TIMED_SUBJECTS) state.set(SEGMENT, now.segment);
  if (FEEDS) state.set(SOURCE_WAIT, as_bits(source_wait));
  if (FEEDS) state.set(SOURCE_COUNT, source_count);
}
