"""A problem once it is checked: its kernel, processes, observables and method."""
