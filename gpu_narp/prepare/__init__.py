"""Study to flat arrays: calendar, maintenance, capacity tables and PTDFs."""

from gpu_narp.prepare.plan import Plan
from gpu_narp.prepare.preparation import prepare

__all__ = ["Plan", "prepare"]
