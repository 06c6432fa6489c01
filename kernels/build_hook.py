"""Hatch's build hook: compiles the CPU engine into the wheel, or for an editable install into the checkout."""

import shutil
import sys
import sysconfig
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

COMPILERS = ("g++", "clang++", "c++")
ZIG = (
    "ziglang>=0.13; platform_machine == 'x86_64' or platform_machine == 'AMD64' or platform_machine == 'aarch64' "
    "or platform_machine == 'arm64' or platform_machine == 'ARM64'"
)


class CompileKernels(BuildHookInterface[Any]):
    """A build that cannot compile still succeeds, and the package then runs on NumPy."""

    _scratch: str | None = None

    def dependencies(self) -> list[str]:
        """A machine with no compiler gets one from PyPI, for the build alone."""
        return [] if any(map(shutil.which, COMPILERS)) else [ZIG]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile, and add the libraries to the wheel."""
        sys.path.insert(0, self.root)
        compiler = import_module("gpu_narp.toolchain.compiler")
        if version != "editable":
            self._scratch = tempfile.mkdtemp()
        try:
            libraries = compiler.build_libraries(Path(self._scratch or compiler.LIBRARY_FOLDER))
        except compiler.CompileError as error:
            self.app.display_warning(f"gpu-narp will run on NumPy, because its kernels were not compiled: {error}")
            return
        if self._scratch:
            build_data["force_include"] |= {str(path): f"gpu_narp/_compiled/{path.name}" for path in libraries}
            # The libraries use nothing of Python, so one wheel serves all its versions.
            build_data["tag"] = f"py3-none-{sysconfig.get_platform().replace('-', '_').replace('.', '_')}"
            build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove what `initialize` left."""
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
