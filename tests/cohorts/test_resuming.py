"""A batch's folder from before format 4 still resumes."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bayesfluct as bf
from bayesfluct.cohorts.jobs import Job, finished_in_format_3, store
from bayesfluct.model.specification import settle

SAVED = Path(__file__).parents[1] / "fixtures" / "format_3.nc"
RECORDED = "a9863bf59a8b738425b1db47ba861d1ad5d32a3db3978c0d99334564e685d6d9"
"""The fingerprint that the last release of format 3 gave the job below."""


def test_an_older_record_is_taken_for_the_same_job_alone_and_gains_its_tail_ess(tmp_path):
    table = pd.DataFrame({"time": range(6), "a": [1, 2, 4, 3, 5, 2], "b": [1, 3, 2, 5, 4, 1]})
    data = bf.read(table, absolute=True)
    job = Job("all", "slrm", data, {}, *settle(None, {"seed": 1}), 0.9, bf.__version__)
    summary = bf.load(SAVED).summary()
    older = {"content": SAVED.read_bytes(), "summary": summary.iloc[:, :-1].to_dict("list")}
    store(older, job.name, RECORDED, tmp_path)

    def given(**settings):
        return replace(job, sampling=replace(job.sampling, **settings))

    for other in (given(draws=500), given(sampler="pymc"), given(seed=2)):
        assert finished_in_format_3(other, tmp_path) is None
    for same in (job, given(draws=1000)):
        record = finished_in_format_3(same, tmp_path)
        pd.testing.assert_frame_equal(pd.DataFrame(record["summary"]), summary)
    assert json.loads((tmp_path / f"{job.name}.json").read_text())["fingerprint"] == RECORDED
    assert job.fingerprint() != given(draws=1000).fingerprint()
