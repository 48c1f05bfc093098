"""Pictures of a definition. `statuses` maps node ids to a run's node statuses, for colour."""

from flowhold.drawing.mermaid import to_mermaid
from flowhold.drawing.svg import to_svg
from flowhold.drawing.text import to_text

__all__ = ["to_mermaid", "to_svg", "to_text"]
