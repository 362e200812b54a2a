// Runs the solver's tapes: for the value, forwards for derivatives, and backwards for the adjoint. A tape is data, so
// one build serves every problem. tape/compiled.py is the other side of this file.
#include "lookup.cuh"
#include "solver/maps.h"

struct Steps {
  const Step* first;
  i64 count;

  const Step* begin() const { return first; }
  const Step* end() const { return first + count; }
};

// A derivative by one row's parameter, which does not come from the state.
struct Seed {
  i64 row, target, coefficients, length;
};

// One use of a tape. Its arrays are by row and entry.
struct Sweep {
  double* values;
  const int* patterns;
  double* tangents;
  i64 tangent_count;
  Steps in_time, in_state, for_slopes, linear;
  const Seed* seeds;
  i64 seed_count;
  i64 time, input, input_length, output, output_length;  // among the values
  i64 input_tangent, output_tangent;
  i64 row_count;
  const double* inputs;
  double* outputs;

  Fixed fixed() const { return {values, patterns}; }
};

template <class Function> INLINE void for_each_entry(const Step& step, double* values, Function function) {
  const double* first = values + step.first_argument();
  const double* second = values + step.second_argument();
  const double* third = values + step.third_argument();
  double* __restrict target = values + step.target;
  const Index length = step.target_length;
  for (Index place = 0; place < length; place++) target[place] = function(first[place], second[place], third[place]);
}

static void evaluate(const Step& step, Fixed fixed, double* values) {
  double* target = values + step.target;
  const double* first = values + step.first_argument();
  const double* second = values + step.second_argument();
  const bool by_first = step.is_table_slope_by(0);
  const bool by_second = step.is_table_slope_by(1);
  switch (step.code) {  // tape/compiled.py writes the first cases, one for each operation of a formula
#include "operations.h"
    case TABLE_OF_ONE:
      for (Index place = 0; place < step.target_length; place++) {
        target[place] = looked_up(values + step.table(), first[place], by_first);
      }
      return;
    case TABLE_OF_TWO:
      for (Index place = 0; place < step.target_length; place++) {
        target[place] = looked_up(values + step.table(), first[place], by_first, second[place], by_second);
      }
      return;
    case FILL: {
      const double value = *first;
      for (Index place = 0; place < step.target_length; place++) target[place] = value;
      return;
    }
    case ALL_SO_FAR: {
      bool are_all_true = true;
      for (Index place = 0; place < step.target_length; place++) {
        are_all_true = are_all_true && first[place] != 0;
        target[place] = are_all_true;
      }
      return;
    }
    default:
      return apply(step, fixed, values);
  }
}

static void evaluate(const Sweep& sweep, Steps steps) {
  for (const Step& step : steps) evaluate(step, sweep.fixed(), sweep.values);
}

INLINE double unless_negligible(double entry) { return fabs(entry) < NEGLIGIBLE ? 0 : entry; }

INLINE bool are_all_zero(const double* entries, Index length) {
  for (Index entry = 0; entry < length; entry++) {
    if (entries[entry] != 0) return false;
  }
  return true;
}

// Whether these rows are 0 and nothing feeds them, as the derivative by a curve's node is until its time comes.
static bool are_idle(const Sweep& sweep, Index first_row, Index row_count) {
  if (!are_all_zero(sweep.inputs + first_row * sweep.input_length, row_count * sweep.input_length)) return false;
  for (const Seed* seed = sweep.seeds; seed < sweep.seeds + sweep.seed_count; seed++) {
    const bool feeds_them = seed->row >= first_row && seed->row < first_row + row_count;
    if (feeds_them && !are_all_zero(sweep.values + seed->coefficients, seed->length)) return false;
  }
  return true;
}

// Takes the derivatives of these rows through the linear steps, each in one lane of a Number.
template <class Number> static void differentiate(const Sweep& sweep, Index first_row, Index row_count) {
  if (are_idle(sweep, first_row, row_count)) {
    double* derivatives = sweep.outputs + first_row * sweep.output_length;
    __builtin_memset(derivatives, 0, row_count * sweep.output_length * sizeof(double));
    return;
  }
  constexpr Index LANES = sizeof(Number) / sizeof(double);
  __builtin_memset(sweep.tangents, 0, sweep.tangent_count * sizeof(Number));
  for (Index lane = 0; lane < row_count; lane++) {
    const double* __restrict direction = sweep.inputs + (first_row + lane) * sweep.input_length;
    double* tangents = sweep.tangents + LANES * sweep.input_tangent + lane;
    const Index length = sweep.input_length;
    for (Index entry = 0; entry < length; entry++) tangents[LANES * entry] = unless_negligible(direction[entry]);
  }
  for (const Seed* seed = sweep.seeds; seed < sweep.seeds + sweep.seed_count; seed++) {
    const Index lane = seed->row - first_row;
    if (lane < 0 || lane >= row_count) continue;
    const double* __restrict slopes = sweep.values + seed->coefficients;
    double* tangents = sweep.tangents + LANES * seed->target + lane;
    for (Index entry = 0; entry < seed->length; entry++) tangents[LANES * entry] += slopes[entry];
  }

  for (const Step& step : sweep.linear) apply(step, sweep.fixed(), reinterpret_cast<Number*>(sweep.tangents));

  for (Index lane = 0; lane < row_count; lane++) {
    double* __restrict derivative = sweep.outputs + (first_row + lane) * sweep.output_length;
    const double* tangents = sweep.tangents + LANES * sweep.output_tangent + lane;
    const Index length = sweep.output_length;
    for (Index entry = 0; entry < length; entry++) derivative[entry] = tangents[LANES * entry];
  }
}

// Evaluates the tape at the state in the first row of the inputs.
static void set_state(const Sweep& sweep, double time) {
  if (time != sweep.values[sweep.time]) {
    sweep.values[sweep.time] = time;
    evaluate(sweep, sweep.in_time);
  }
  double* __restrict state = sweep.values + sweep.input;
  const Index length = sweep.input_length;
  for (Index entry = 0; entry < length; entry++) state[entry] = unless_negligible(sweep.inputs[entry]);
  evaluate(sweep, sweep.in_state);
  evaluate(sweep, sweep.for_slopes);
}

extern "C" {

void prepare(const Sweep* sweep, const Step* steps, i64 count) { evaluate(*sweep, Steps{steps, count}); }

// Gives the output in the first row, and its derivative in each further row.
void forward(const Sweep* sweep, double time) {
  set_state(*sweep, time);
  __builtin_memcpy(sweep->outputs, sweep->values + sweep->output, sweep->output_length * sizeof(double));
  constexpr Index LEAST_ROWS_IN_LANES = 3;  // fewer are faster one by one
  Index row = 1;
  for (; sweep->row_count - row >= LEAST_ROWS_IN_LANES; row += 4) {
    differentiate<Four>(*sweep, row, smaller<Index>(4, sweep->row_count - row));
  }
  for (; row < sweep->row_count; row++) differentiate<double>(*sweep, row, 1);
}

// Takes weights on the output, at the state that was evaluated last. Gives their sum's derivative by each entry of
// the state, and then by each seed's row from row 1 on.
void backward(const Sweep* sweep, const double* weights, double* slopes, i64 slope_count) {
  double* cotangents = sweep->tangents;
  __builtin_memset(cotangents, 0, sweep->tangent_count * sizeof(double));
  __builtin_memcpy(cotangents + sweep->output_tangent, weights, sweep->output_length * sizeof(double));
  for (Index place = sweep->linear.count - 1; place >= 0; place--) {
    apply_transposed(sweep->linear.first[place], sweep->fixed(), cotangents);
  }

  __builtin_memset(slopes, 0, slope_count * sizeof(double));
  __builtin_memcpy(slopes, cotangents + sweep->input_tangent, sweep->input_length * sizeof(double));
  double* by_row = slopes + sweep->input_length - 1;
  for (const Seed* seed = sweep->seeds; seed < sweep->seeds + sweep->seed_count; seed++) {
    by_row[seed->row] += dot(sweep->values + seed->coefficients, cotangents + seed->target, seed->length);
  }
}

// After `backward`, adds the derivative by each entry of one step's table of pairs.
void by_table(const Sweep* sweep, const Step* step, i64 source_value, double* slopes) {
  add_slopes_by_table(*step, sweep->fixed(), sweep->tangents + step->target, sweep->values + source_value, slopes);
}
}
