"""Pictures of cases and plans, in one colour-blind-safe style.

Each function draws on `ax`, or on a new figure, and returns the Axes; `dispatch` and `snapshot`
have several panels and return the Figure.
"""

from mwtlib.plots.charts import restoration, timeline
from mwtlib.plots.feeder_diagram import feeders
from mwtlib.plots.maps import road_map
from mwtlib.plots.second_stage import dispatch
from mwtlib.plots.snapshots import snapshot
from mwtlib.plots.style import use_style

__all__ = ["dispatch", "feeders", "restoration", "road_map", "snapshot", "timeline", "use_style"]
