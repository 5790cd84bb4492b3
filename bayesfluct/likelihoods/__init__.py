"""The likelihoods, each a subclass of `base.Likelihood`; and the PyMC op and distributions.

This is their table. A process that does not offer the default gets the first that it does offer.
"""

from typing import TYPE_CHECKING

from .._catalogue import Catalogue, Entry

if TYPE_CHECKING:
    from .base import Likelihood

LIKELIHOODS: "Catalogue[type[Likelihood]]" = Catalogue(
    {
        "lfd+ssd": Entry(f"{__name__}.composite:Joint", "fold changes and the steady state"),
        "lfd": Entry(f"{__name__}.composite:FoldChanges", "fold changes alone"),
        "ssd": Entry(f"{__name__}.composite:SteadyStateAlone", "the steady state alone"),
        "path": Entry(f"{__name__}.path:Path", "whole series of exact values"),
        "counts": Entry(f"{__name__}.counts:Counts", "whole series of counts, with their zeros"),
        "state-space": Entry(
            f"{__name__}.state_space.likelihood:StateSpace",
            "counts or measurements, with noise and a drifting level, as real data have",
        ),
    }
)
