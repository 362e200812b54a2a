"""One estimator for each kind of error. They solve nothing: what they need of the solver is in a `Refinement`."""
