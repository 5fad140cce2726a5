"""An independent check of a plan against its case. It shares no code with the model."""

from mwtlib.auditing.checks import GROUPS, audit
from mwtlib.auditing.routes import route_violations

__all__ = ["GROUPS", "audit", "route_violations"]
