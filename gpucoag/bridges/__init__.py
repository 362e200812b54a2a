"""Makes a function of NumPy arrays differentiable in JAX and in PyTorch, which are both optional."""
