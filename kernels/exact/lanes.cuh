// Numbers that stand for several particles at once. A CPU has them in the lanes of its vectors, and a warp in its
// threads. Every lane does the same operations as a lone thread would, so all get the same bits.
#pragma once
#include "random.cuh"

// How many particles a team's `Reals` hold.
constexpr int WIDTH = TEAM * LANES;

template <class R> struct Lanes;

template <> struct Lanes<double> {
  static constexpr int COUNT = 1;
  static INLINE double filled(double value) { return value; }
  static INLINE double numbers() { return lane(); }
  static INLINE double load(Words state, Index word) { return as_real(state.own(word + lane())); }
};
INLINE void store(Words state, Index word, double value) { state.own(word + lane()) = as_bits(value); }
INLINE double select(bool condition, double a, double b) { return condition ? a : b; }
INLINE bool any(bool condition) { return vote(condition); }
// In these two a NaN in `a` stays.
INLINE double at_least(double a, double least) { return a < least ? least : a; }
INLINE double at_most(double a, double most) { return a > most ? most : a; }
INLINE u32 lane_bits(bool condition) { return vote(condition); }
INLINE double lane_sqrt(double a) { return sqrt(a); }
INLINE double from_lane(double a, int from) { return as_real(value_of_lane(as_bits(a), from)); }
template <class Function> INLINE double each_lane(double a, double b, Function function) { return function(a, b); }

#if defined(__AVX2__) && !defined(__CUDACC__)

using Truths = decltype(Reals{} < Reals{});
using LooseReals = double __attribute__((vector_size(32), aligned(8), may_alias));

template <> struct Lanes<Reals> {
  static constexpr int COUNT = LANES;
  static INLINE Reals filled(double value) { return Reals{value, value, value, value}; }
  static INLINE Reals numbers() { return Reals{0, 1, 2, 3}; }
  static INLINE Reals load(Words state, Index word) { return *(const LooseReals*)(state.first + word); }
};
INLINE void store(Words state, Index word, Reals value) { *(LooseReals*)(state.first + word) = value; }
INLINE Reals select(Truths condition, Reals a, Reals b) { return __builtin_ia32_blendvpd256(b, a, (Reals)condition); }
INLINE Reals at_least(Reals a, Reals least) { return __builtin_ia32_maxpd256(least, a); }
INLINE Reals at_most(Reals a, Reals most) { return __builtin_ia32_minpd256(most, a); }
INLINE u32 lane_bits(Truths condition) { return __builtin_ia32_movmskpd256((Reals)condition); }
INLINE bool any(Truths condition) { return lane_bits(condition); }
INLINE Reals lane_sqrt(Reals a) { return __builtin_ia32_sqrtpd256(a); }
INLINE double from_lane(Reals a, int from) { return a[from]; }
template <class Function> INLINE Reals each_lane(Reals a, Reals b, Function function) {
  Reals values = {};
  for (int i = 0; i < LANES; i++) values[i] = function(a[i], b[i]);
  return values;
}

// Two vectors that take turns. A formula is a long chain of steps, each of which would otherwise wait for the last.
template <class T> struct Twins { T low, high; };
template <class T> INLINE Twins<T> twins(T low, T high) { return {low, high}; }

#define IN_BOTH(OP)                                                                                               \
  template <class A> INLINE auto operator OP(Twins<A> a, Twins<A> b) {                                            \
    return twins(a.low OP b.low, a.high OP b.high);                                                               \
  }                                                                                                               \
  template <class A, class B> INLINE auto operator OP(Twins<A> a, B b) { return twins(a.low OP b, a.high OP b); } \
  template <class A, class B> INLINE auto operator OP(A a, Twins<B> b) { return twins(a OP b.low, a OP b.high); }
// clang-format off
IN_BOTH(+) IN_BOTH(-) IN_BOTH(*) IN_BOTH(/) IN_BOTH(&) IN_BOTH(|) IN_BOTH(<<) IN_BOTH(>>)
IN_BOTH(<) IN_BOTH(<=) IN_BOTH(>) IN_BOTH(>=) IN_BOTH(==) IN_BOTH(!=)
#undef IN_BOTH
template <class T> INLINE Twins<T> operator-(Twins<T> a) { return {-a.low, -a.high}; }
// clang-format on
template <class T> INLINE Twins<T> operator!(Twins<T> a) { return {!a.low, !a.high}; }
template <class T> INLINE auto as_bits(Twins<T> a) { return twins(as_bits(a.low), as_bits(a.high)); }
template <class T> INLINE auto as_real(Twins<T> a) { return twins(as_real(a.low), as_real(a.high)); }
template <class T> INLINE auto low_product(Twins<T> a, u32 b) {
  return twins(low_product(a.low, b), low_product(a.high, b));
}

template <class T> struct Lanes<Twins<T>> {
  static constexpr int HALF = Lanes<T>::COUNT, COUNT = 2 * HALF;
  static INLINE Twins<T> filled(double value) { return {Lanes<T>::filled(value), Lanes<T>::filled(value)}; }
  static INLINE Twins<T> numbers() { return {Lanes<T>::numbers(), Lanes<T>::numbers() + double(HALF)}; }
  static INLINE Twins<T> load(Words state, Index word) {
    return {Lanes<T>::load(state, word), Lanes<T>::load(state, word + HALF)};
  }
};
template <class T> INLINE void store(Words state, Index word, Twins<T> value) {
  store(state, word, value.low);
  store(state, word + Lanes<T>::COUNT, value.high);
}
template <class C, class T> INLINE Twins<T> select(Twins<C> condition, Twins<T> a, Twins<T> b) {
  return {select(condition.low, a.low, b.low), select(condition.high, a.high, b.high)};
}
template <class T> INLINE Twins<T> at_least(Twins<T> a, Twins<T> least) {
  return {at_least(a.low, least.low), at_least(a.high, least.high)};
}
template <class T> INLINE Twins<T> at_most(Twins<T> a, Twins<T> most) {
  return {at_most(a.low, most.low), at_most(a.high, most.high)};
}
template <class C> INLINE bool any(Twins<C> condition) { return any(condition.low | condition.high); }
template <class T> INLINE Twins<T> lane_sqrt(Twins<T> a) { return {lane_sqrt(a.low), lane_sqrt(a.high)}; }
template <class T, class Function> INLINE Twins<T> each_lane(Twins<T> a, Twins<T> b, Function function) {
  return {each_lane(a.low, b.low, function), each_lane(a.high, b.high, function)};
}

#endif

template <class R> INLINE R filled(double value) { return Lanes<R>::filled(value); }
template <class R> using Mask = decltype(R{} < R{});
template <class R> INLINE R one_if(Mask<R> condition) { return select(condition, filled<R>(1), filled<R>(0)); }

// The numbers of the generated formulas. Those of the two systems may stand in a vector's even and odd lanes.
template <class R> struct Constants {
  const double* even;
  const double* odd;
  INLINE R operator[](int place) const { return filled<R>(even[place]); }
};

#if defined(__AVX2__) && !defined(__CUDACC__)
template <> INLINE Reals Constants<Reals>::operator[](int place) const {
  return Reals{even[place], odd[place], even[place], odd[place]};
}
#endif
