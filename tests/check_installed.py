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

# Large enough for HiGHS, whose options depend on its version.
mesh = gpu_narp.Study(
    areas=[gpu_narp.Area(name=at, load_mw=[10.0 + at % 7]) for at in range(70)],
    units=[gpu_narp.Unit(name="U", area="0", capacity_mw=2000)],
    ties=[
        gpu_narp.Tie(name=f"{at}+{step}", from_area=at, to_area=at + step, admittance=step, forward_mw=99.0)
        for step in (1, 2)
        for at in range(70 - step)
    ],
)
by_highs, usual = (gpu_narp.assess(mesh, 1, backend=backend) for backend in ("numpy", "cpu"))
assert by_highs.hours.gathered and abs(by_highs.pool.eue.mean - usual.pool.eue.mean) < 0.01
