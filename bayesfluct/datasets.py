"""Public data sets. Each is downloaded on first use, checked, and cached; `.credit` says who made it.

Set ``BAYESFLUCT_DATA`` to a folder that already holds the original files to work offline.
"""

from .data.public import employment, forest, gut, palm, stool, tongue

__all__ = ["employment", "forest", "gut", "palm", "stool", "tongue"]
