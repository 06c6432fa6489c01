"""Where years are sampled and screened: CUDA kernels, or their NumPy twins."""

from gpu_narp.backends.choice import Choice, choose_backend, open_backend
from gpu_narp.backends.protocol import Backend, Batch, Gathered

__all__ = ["Backend", "Batch", "Choice", "Gathered", "choose_backend", "open_backend"]
