"""Run by CI with an installed gpu-narp, from outside the checkout."""

from importlib import metadata

import gpu_narp
from gpu_narp.backends.kernel_source import KERNELS, kernel_source

assert "site-packages" in gpu_narp.__file__
assert all(f" {kernel}(" in kernel_source() for kernel in KERNELS)
assert not {file.parts[0] for file in metadata.files("gpu-narp")} & {"kernels", "configs", "tests"}
gpu_narp.assess("rts79", years=50, out="results", overwrite=True)
