"""The network solve on the host, for the hours that an engine leaves and for the audit."""

from gpu_narp.relief.dispatch import Method, relieve
from gpu_narp.relief.hours import Hours
from gpu_narp.relief.stages import Dispatch

__all__ = ["Dispatch", "Hours", "Method", "relieve"]
