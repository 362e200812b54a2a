// Draws the particle that a process takes.
#pragma once
#include "random.cuh"
#include "rates.cuh"

struct Chosen {
  Label label;
  Particle particle;
};

INLINE i64 fact(const Tables& tables, int process, Fact which) { return tables.process_facts[process * FACTS + which]; }

INLINE Chosen choose_mover(const Ensemble& ensemble, const Route& route, const Draws& draws) {
  const int process = route.law.process();
  Basis basis = Basis::of_process(process);
  Label label = Label::shared();
  u64 target;
  if (route.is_spawn()) {
    target = ensemble.target(route.first_tree(), basis, draws.first);
  } else {
    target = high_product(draws.first, process_tickets(ensemble, process));
    for (u64 total; target >= (total = ensemble.sums.total(Tree::of(label), basis)); label.index++) target -= total;
  }
  Tree tree = route.is_spawn() ? route.first_tree() : Tree::of(label);
  return {label, ensemble.with_contents(ensemble.particle_at(tree, basis, target), tree, basis)};
}
