"""The network solve on the host, for the hours that the screens leave."""

from gpu_narp.relief.dispatch import Dispatch, relieve
from gpu_narp.relief.hours import Hours, Reserve

__all__ = ["Dispatch", "Hours", "Reserve", "relieve"]
