// A launch whose threads never meet. They run last to first, so that code which counts on their order fails.
template <class Body> int for_each_thread(unsigned blocks, unsigned threads, Body body) {
  for (blockIdx.x = blocks; blockIdx.x--;)
    for (threadIdx.x = threads; threadIdx.x--;) body();
  return NO_TROUBLE;
}
