// What Python and this code agree on. backends/layout.py mirrors it, and each build checks the mirror.
#pragma once
#include "portable.cuh"

enum Method { INDEPENDENT, SINGLE, DOUBLE, TANGENT, PLAIN };

// Generated for each build: METHOD, CLEANUP, TERMS, PAIRS, CONSTANTS, and the functions
// kernel_rate(x, y, c) and kernel_slope(pair, x, y, c).
#include "problem.cuh"

// Label 0 is ⊙. Pair p has ⊕ = 1 + 2p and ⊖ = 2 + 2p. Only the tangent method has several pairs, one
// for each parameter; its ⊙ particles are the base process, and its ⊕ and ⊖ are the signed particles.
constexpr int SHARED = 0, PLUS = 1, MINUS = 2;
constexpr int LABELS = 1 + 2 * PAIRS;
INLINE int opposite(int label) { return ((label - 1) ^ 1) + 1; }
INLINE int side_of(int label) { return (label - 1) & 1; }

// Each label has a tree of sums under the kernel's majorant, number 0. Source p adds a tree of
// the ⊙ particles under majorant 1 + p, that of |∂K/∂λ|.
constexpr int SOURCES = METHOD == TANGENT ? PAIRS : 0;
constexpr int BASES = 2 * TERMS;

constexpr int CELL_BITS = 5;
constexpr int SMALL = 2 << CELL_BITS;  // sizes below this have the short path and tabulated rates
constexpr i64 SUM_LIMIT = 1ll << 62;
constexpr i64 COUNT_LIMIT = 1ll << 31;
constexpr int IDLE_LIMIT = 256;  // rejections in a row before asking whether anything can still happen

enum Status { RUNNING, DUE, FINISHED, BAD_RATE, BAD_SLOPE, OUT_OF_SLOTS, OUT_OF_RANGE };

enum Event {
  SHARED_BOTH, SHARED_PLUS, SHARED_MINUS,  // the paper's 1a, 1b, 1c
  MIXED_BOTH, MIXED_PLUS, MIXED_MINUS,     // 2a, 2b, 2c
  PLUS_PLUS, MINUS_MINUS,
  SOURCE,
  REJECTED_SAME, REJECTED_FIRST, REJECTED_RATE,
  EVENT_KINDS
};

// The first words of a replica.
enum Field {
  STATUS, CLOCK, ATTEMPTS, OUTPUT, IDLE, REJECTIONS,
  BORROWED_END, BORROWED_LIVE, FIRST_FREE,
  SOURCE_WAIT, SOURCE_COUNT,
  FAULT_X, FAULT_Y, FAULT_PAIR,
  EVENTS, HEADER_WORDS = EVENTS + EVENT_KINDS
};

// The hottest words follow, at offsets known to the compiler: the head of each tree, and the counts.
constexpr int HEAD_DEPTH = 3, HEAD_NODES = 85;
constexpr int HEADS_AT = 32, HEAD_WORDS = 88 * BASES;
constexpr int COUNTS_AT = HEADS_AT + (LABELS + SOURCES) * HEAD_WORDS;
static_assert(HEADER_WORDS <= HEADS_AT && SMALL == 1 << 2 * HEAD_DEPTH);

// Sums over replicas at one time, pair and size. Squares take a low and a high word of 32 bits each.
enum Column {
  SUM_SHARED, SUM_PLUS, SUM_MINUS, NONZERO,
  DIFFERENCE_SQUARED, UPPER_SQUARED = DIFFERENCE_SQUARED + 2, LOWER_SQUARED = UPPER_SQUARED + 2,
  COLUMNS = LOWER_SQUARED + 2
};

// A row of the list of large sizes, followed by a count for each label.
enum Listed { LISTED_REPLICA, LISTED_OUTPUT, LISTED_SIZE, LISTED_COUNTS };

// What the host reads between launches.
enum Report {
  LISTED_ROWS, FINISHED_REPLICAS, FAULTY_REPLICA, TOTAL_ATTEMPTS, TOTAL_REJECTIONS, PROGRESS, REPORT_WORDS
};
constexpr i64 PROGRESS_UNIT = 1 << 20;

struct Settings {
  u64 seed;
  i64 first_replica, replicas;
  i64 dense;     // sizes below this are their own slot
  i64 borrowed;  // slots that larger sizes borrow
  i64 buckets;   // of the index from size to borrowed slot; a power of two
  i64 tail_depth, cells, largest_size;
  // Offsets into a replica's words.
  i64 sizes_at, links_at, buckets_at, tails_at, tail_words, replica_words;
  i64 start_sizes, particles, outputs, observables, listed_capacity;
  i64 source_burst;  // a power of two
  double pair_time;  // N / (concentration × the majorant's scale): one pair of unit weight waits this long
};

// Read-only tables, shared by all replicas.
struct Tables {
  const i64* weights;       // [majorant][cell][basis]
  const double* scales;     // [majorant]: its scale, then its rate relative to majorant 0
  const double* ratios;     // [majorant][x][y][side]: rate over majorant, for small sizes
  const double* constants;  // [K⁺, K⁻, then each source][CONSTANTS]
  const double* times;
};

struct Tallies {
  const double* observed;  // [size][observable], for dense sizes
  i64* sums;               // [output][pair][size][column], for dense sizes
  i64* events;             // [output][kind], since the output before
  double* values;          // [replica][output][pair][difference, upper, lower][observable]
  i64* listed;
  i64* report;
};
