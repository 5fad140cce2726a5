"""An independent check of a plan against its case. It shares no code with the model."""

from mwtlib.auditing.totals import GROUPS, audit

__all__ = ["GROUPS", "audit"]
