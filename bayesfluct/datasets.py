"""Public data sets: downloaded on first use, checked, and cached. `.credit` says who made each.

Set ``BAYESFLUCT_DATA`` to a folder that already holds the original files to work offline.
"""

from .data.public.experiments import artificial_gut, lake_washington, mice
from .data.public.studies import employment, forest, gut, palm, stool, tongue

__all__ = [
    "artificial_gut",
    "employment",
    "forest",
    "gut",
    "lake_washington",
    "mice",
    "palm",
    "stool",
    "tongue",
]
