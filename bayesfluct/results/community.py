"""The `community` node of a fit, which docs/reference/saved-format.md describes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._arrays import offsets_of
from ..data.abundances import Abundances
from ..likelihoods.community.parameters import Community
from ..sampling.naming import DIMS, CommunityDraws, LinkEvidence, Sampled

_KINDS = ("shock", "error")
_MATRICES = ("rules", "selectable", "log_odds", "log_odds_again")


def community_dataset(sampled: Sampled, data: Abundances) -> xr.Dataset:
    assert sampled.community
    (draws, evidence, stable), posterior = sampled.community, sampled.posterior
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    found: dict[str, Any] = {}
    for kind, loadings in zip(_KINDS, (draws.shocks, draws.errors), strict=True):
        if loadings.size:
            found[f"{kind}_loadings"] = (
                (*DIMS, "species", kind),
                loadings.reshape(*shape, draws.size, -1),
            )
    for name, ratios in draws.own.items():
        found[f"own_{name}_ratio"] = (*DIMS, "group"), ratios.reshape(*shape, -1)
    attrs: dict[str, Any] = {"step": draws.step, "stable": stable}
    if evidence and draws.links is not None:
        found["link_count"] = DIMS, np.diff(draws.links.indptr).reshape(shape)
        found["link_place"] = "link", draws.links.indices.astype(np.int32)
        found["link_value"] = "link", draws.links.data
        found |= {name: (("target", "source"), getattr(evidence, name)) for name in _MATRICES}
        found["decoy_log_odds"] = "decoy", evidence.decoys
        attrs |= {"copies": evidence.copies, "more_factors": evidence.more_factors}
    coords = {name: posterior[name] for name in (*DIMS, "group")}
    return xr.Dataset(found, coords | {"species": data.species[draws.columns >= 0]}, attrs)


def community_from(stored: xr.Dataset, data: Abundances) -> CommunityDraws:
    count, size = stored.sizes["chain"] * stored.sizes["draw"], stored.sizes["species"]
    arrays = {str(name): variable.to_numpy() for name, variable in stored.data_vars.items()}
    shocks, errors = (
        arrays.get(f"{kind}_loadings", np.empty(0)).reshape(count, size, stored.sizes.get(kind, 0))
        for kind in _KINDS
    )
    names = (name for name in ("enr", "tau", "noise") if f"own_{name}_ratio" in arrays)
    own = {name: arrays[f"own_{name}_ratio"].reshape(count, -1) for name in names}
    links, evidence = None, None
    if "link_count" in arrays:
        entries = (
            arrays["link_value"],
            arrays["link_place"],
            offsets_of(arrays["link_count"].ravel()),
        )
        links = sparse.csr_array(entries, shape=(count, size**2))
        links.check_format(full_check=True)
        evidence = LinkEvidence(
            **{name: arrays[name] for name in _MATRICES},
            decoys=arrays["decoy_log_odds"],
            copies=int(stored.attrs["copies"]),
            more_factors=int(stored.attrs["more_factors"]),
        )
    columns = pd.Index(stored["species"].to_numpy().tolist()).get_indexer(data.species)
    draws = Community(columns, float(stored.attrs["step"]), shocks, errors, links, own)
    return CommunityDraws(draws, evidence, float(stored.attrs["stable"]))
