"""Run by CI with an installed gpu-narp, from outside the checkout. Its argument is the engine to expect."""

import sys
from importlib import metadata

import gpu_narp
from gpu_narp.model.launch import GPU
from gpu_narp.toolchain.source import KERNELS, kernel_source

assert "site-packages" in gpu_narp.__file__
assert all(f"KERNEL({kernel})" in kernel_source(GPU) for kernel in KERNELS)
assert not {file.parts[0] for file in metadata.files("gpu-narp")} & {"kernels", "configs", "tests"}
for example in ("five-area", "twelve-zones"):
    results = gpu_narp.assess(example, years=50, backend="cpu", out="results", overwrite=True)
    assert results.engine == sys.argv[1] and results.audit.hours
