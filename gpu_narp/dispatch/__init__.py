"""The network solve on the host, for the hours that an engine leaves and for the audit."""

from gpu_narp.dispatch.block import Dispatch
from gpu_narp.dispatch.hours import Hours
from gpu_narp.dispatch.solve import Method, solve_dispatch

__all__ = ["Dispatch", "Hours", "Method", "solve_dispatch"]
