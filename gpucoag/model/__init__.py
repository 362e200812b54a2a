"""What users describe: the kernel, the start, the observables and the method."""
