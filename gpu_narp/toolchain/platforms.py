"""The platforms that the kernels can be built for, and what each needs of a compiler."""

import platform
import sys
import sysconfig
from typing import NamedTuple

MIN_MACOS = "11.0"
# The number of each machine in the headers of each system's libraries.
MACHINE_NUMBERS = {
    "linux": {"x86_64": 0x3E, "aarch64": 0xB7},
    "win32": {"x86_64": 0x8664, "aarch64": 0xAA64},
    "darwin": {"x86_64": 0x01000007, "aarch64": 0x0100000C},
}


class Platform(NamedTuple):
    """`system` is as in `sys.platform`."""

    system: str
    machine: str
    wheel_tag: str

    @property
    def suffix(self) -> str:
        """Of a library."""
        return {"win32": ".dll", "darwin": ".dylib"}.get(self.system, ".so")

    @property
    def zig_target(self) -> str:
        """As its option -target takes it."""
        system = {"linux": "linux-gnu.2.17", "win32": "windows-gnu", "darwin": f"macos.{MIN_MACOS}"}[self.system]
        return f"{self.machine}-{system}"

    def options(self, family: str) -> list[str]:
        """For a compiler of the family "gcc", "clang" or "zig"."""
        if self.system == "win32":
            # Python would not find MinGW's own libraries. And GCC spills AVX registers as if the stack were aligned
            # for them, which on Windows it is not.
            return ["-static", "-Wa,-muse-unaligned-vector-move"] if family == "gcc" else []
        if self.system == "darwin" and family != "zig":
            return ["-fPIC", "-arch", self.machine.replace("aarch", "arm"), f"-mmacosx-version-min={MIN_MACOS}"]
        return ["-fPIC"]

    def runs(self, library: bytes) -> bool:
        """Whether a library's header says that it is for this platform, which must be one of `PLATFORMS`."""

        def number_at(start: int, size: int) -> int:
            return int.from_bytes(library[start : start + size], "little")

        signature, machine = {
            "linux": (b"\x7fELF", number_at(18, 2)),
            "win32": (b"MZ", number_at(number_at(0x3C, 4) + 4, 2)),
            "darwin": (b"\xcf\xfa\xed\xfe", number_at(4, 4)),
        }[self.system]
        return library.startswith(signature) and machine == MACHINE_NUMBERS[self.system][self.machine]


PLATFORMS = {
    each.wheel_tag: each
    for each in (
        Platform("linux", "x86_64", "manylinux_2_17_x86_64"),
        Platform("linux", "aarch64", "manylinux_2_17_aarch64"),
        Platform("win32", "x86_64", "win_amd64"),
        Platform("darwin", "x86_64", "macosx_11_0_x86_64"),
        Platform("darwin", "aarch64", "macosx_11_0_arm64"),
    )
}


def this_platform() -> Platform:
    """That of this Python, which under emulation is not the processor's."""
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    machine = tag.removeprefix("win_") if sys.platform == "win32" else platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if sys.platform == "darwin":  # Python's own tag may name a minor version or two machines, and pip takes neither
        return next(each for each in PLATFORMS.values() if each[:2] == ("darwin", machine))
    return Platform(sys.platform, machine, tag)
