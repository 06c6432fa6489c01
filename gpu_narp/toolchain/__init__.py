"""Puts the kernels' source together, and compiles it for the CPU. The package's build uses this too."""
