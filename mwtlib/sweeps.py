"""The public names of `mwtlib.runs.sweeps`."""

from mwtlib.runs.sweeps import SweepError, sweep

__all__ = ["SweepError", "sweep"]
