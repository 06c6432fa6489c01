"""Hatch's build hook: compiles the CPU engine into the wheel, or for an editable install into the checkout."""

import os
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PLATFORM_VARIABLE = "GPU_NARP_PLATFORM"
ZIG = (
    "ziglang>=0.13; platform_machine == 'x86_64' or platform_machine == 'AMD64' or platform_machine == 'aarch64' "
    "or platform_machine == 'arm64' or platform_machine == 'ARM64'"
)


class CompileKernels(BuildHookInterface[Any]):
    """A build for this machine that cannot compile still succeeds, and the package then runs on NumPy."""

    _scratch: str | None = None

    def _toolchain(self) -> tuple[Any, Any]:
        """The module that compiles, and the platform to compile for."""
        sys.path.insert(0, self.root)
        compiler, tag = import_module("gpu_narp.toolchain.compiler"), os.environ.get(PLATFORM_VARIABLE)
        if tag and tag not in compiler.PLATFORMS:
            raise ValueError(f"{PLATFORM_VARIABLE} is '{tag}'. Use one of: {', '.join(compiler.PLATFORMS)}.")
        return compiler, compiler.PLATFORMS[tag] if tag else compiler.HERE

    def dependencies(self) -> list[str]:
        """A machine on which no compiler works gets one from PyPI, for the build alone."""
        compiler, platform = self._toolchain()
        return [] if compiler.can_build(platform) else [ZIG]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile, and add the libraries to the wheel."""
        compiler, platform = self._toolchain()
        if version != "editable":
            self._scratch = tempfile.mkdtemp()
        try:
            libraries = compiler.build_libraries(Path(self._scratch or compiler.LIBRARY_FOLDER), platform=platform)
        except compiler.CompileError as error:
            if platform != compiler.HERE:
                raise
            self.app.display_warning(f"gpu-narp will run on NumPy, because its kernels were not compiled: {error}")
            return
        if self._scratch:
            build_data["force_include"] |= {str(path): f"gpu_narp/_compiled/{path.name}" for path in libraries}
            # The libraries use nothing of Python, so one wheel serves all its versions.
            build_data["tag"] = f"py3-none-{platform.wheel_tag}"
            build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove what `initialize` left."""
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
