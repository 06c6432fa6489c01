"""Where years are simulated: the kernels on a GPU or compiled for the CPU, or their NumPy reference implementation."""

from gpu_narp.engines.devices.choice import Choice, choose_backend, open_device

__all__ = ["Choice", "choose_backend", "open_device"]
