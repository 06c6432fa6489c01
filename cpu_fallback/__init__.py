"""The NumPy twin of each CUDA kernel, in a module of the kernel's name: arrays in, arrays out."""
