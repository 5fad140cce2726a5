"""Pictures of cases and plans, in one colour-blind-safe style.

Each function draws on `ax`, or on a new figure, and returns the Axes; `snapshot` has several
panels and returns the Figure.
"""

from mwtlib.plots.charts import restoration, timeline
from mwtlib.plots.feeder_diagram import feeders
from mwtlib.plots.maps import road_map
from mwtlib.plots.snapshots import snapshot
from mwtlib.plots.style import use_style

__all__ = ["feeders", "restoration", "road_map", "snapshot", "timeline", "use_style"]
