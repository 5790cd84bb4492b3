"""What is settled about factors and links before any sampling."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.abundances import panel
from bayesfluct.data.links import read_links
from bayesfluct.evaluation.interactions import false_rates
from bayesfluct.model.specification import settle
from bayesfluct.sampling.naming import LinkEvidence
from bayesfluct.statistics.components import shared_directions
from tests.support import wide


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": -1}, "whole number from 0, or auto"),
        ({"factors": 8}, "at most 7 factors"),
        ({"factors": 1, "process": "slrm"}, "needs --likelihood state-space --process gompertz"),
        ({"factors": 1, "pooling": "complete"}, "partial or none"),
        ({"factors": 1, "by": "community"}, "--by species or --by series"),
        ({"factors": 1, "sampler": "pymc"}, "one by one"),
        ({"fdr": 0.2}, "needs --interactions"),
        ({"interactions": True, "fdr": 10}, "fdr"),
        ({"interactions": True, "links": [("species_1", "wolf", "required")]}, "wolf"),
        ({"interactions": True, "links": [("species_1", "species_1", "required")]}, "different"),
        ({"interactions": True, "links": [("species_1", "species_2", "maybe")]}, "is no rule"),
    ],
)
def test_refusals_name_the_fix(community, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(community, progress=False, **options)


def test_too_many_species_and_too_few_shares_are_refused():
    with pytest.raises(bf.InputError, match=r"at most 150 species.*--top 150"):
        bf.fit(bf.simulate(species=151, times=20, seed=1), interactions=True)
    pair = bf.read(wide(bf.simulate(species=2, times=50, seed=1)), absolute=False)
    with pytest.raises(bf.InputError, match="--load"):
        bf.fit(pair, interactions=True)


def test_a_fit_of_species_alone_has_no_community(fit):
    for ask, flag in ((bf.synchrony, "--factors"), (bf.interactions, "--interactions")):
        with pytest.raises(bf.InputError, match=flag):
            ask(fit)


def test_links_are_read_from_a_file(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("Link;Target;Source\nForbid;*;*\nrequired;007;1.10\n")
    assert read_links(path) == (("*", "*", "forbidden"), ("1.10", "007", "required"))
    assert read_links(pd.DataFrame({"source": ["a"], "target": ["b"], "link": ["free"]}))


@pytest.mark.parametrize("factors", [0, 1, 3])
def test_the_number_of_factors_is_found(factors):
    data = bf.simulate("gompertz-interacting", species=30, factors=factors, seed=1)
    assert shared_directions(panel(data)) == factors


def test_decoys_raise_the_bar():
    odds = np.array([[np.nan, 9, 8], [7, np.nan, 6], [5, -1, np.nan]])

    def chosen(decoys):
        evidence = LinkEvidence(odds, ~np.isnan(odds), odds, np.array(decoys), 20, odds, 0)
        return np.sort(odds[false_rates(evidence) <= 0.1]).tolist()

    assert chosen([]) == [5, 6, 7, 8, 9]
    assert chosen([6.5] * 10) == [7, 8, 9]
    assert chosen([10.0] * 10) == []


def test_a_released_batch_keeps_its_fingerprint():
    assert not {"factors", "interactions", "links", "fdr"} & set(settle(None, {})[0].identity)
    assert settle(None, {"factors": 2})[0].identity["factors"] == 2
