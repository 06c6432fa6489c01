"""Counts the GPUs. It imports nothing of gpu-narp, so that it starts quickly as a script, which prints the count."""

import json
import warnings


def describe_error(error: BaseException) -> str:
    """Its type and its message, on one short line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def count_gpus() -> tuple[int, str]:
    """The number of GPUs that CuPy sees, or else 0 and the reason."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cupy
    except ImportError as error:
        return 0, "CuPy is not installed" if error.name == "cupy" else "CuPy cannot load its libraries"
    except Exception as error:  # such as a home folder in which it cannot make its cache
        return 0, f"CuPy cannot start ({describe_error(error)})"
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:  # CuPy's driver and runtime errors share no base class
        return 0, f"no usable NVIDIA driver or GPU ({str(error).partition(':')[0]})"
    return count, "" if count else "no GPU is visible"


if __name__ == "__main__":
    print(json.dumps(count_gpus()))
