"""What is released stays: additions pass, and removals fail."""

import json

import pytest

from tests import interface

PINNED = json.loads(interface.PINNED.read_text())


def test_every_name_keeps_its_arguments():
    assert interface.removed(PINNED["python"], interface.python_names()) == []


def test_no_function_needs_a_new_argument():
    for name, function in interface.callables().items():
        if name in PINNED["python"]:
            assert set(interface.required(function)) <= set(PINNED["python"][name]), name


def test_every_command_keeps_its_flags():
    assert interface.removed(PINNED["flags"], interface.flags()) == []


@pytest.mark.slow
def test_every_table_keeps_its_columns(tmp_path):
    assert interface.removed(PINNED["outputs"], interface.outputs(tmp_path)) == []


def test_a_removal_would_be_seen_and_an_addition_would_not():
    pinned = {"fit": ["--lag", "--by"], "gut": []}
    assert interface.removed(pinned, {"fit": ["--by", "--lag", "--new"], "gut": [], "x": []}) == []
    assert interface.removed(pinned, {"fit": ["--lags", "--by"]}) == ["fit: --lag", "gut: (itself)"]
    before = interface.arguments(lambda data, lag=1, by=2: 0)
    for after in (
        lambda data, by=2, lag=1: 0,
        lambda data, *, lag=1, by=2: 0,
        lambda data, lag, by=2: 0,
    ):
        assert interface.removed({"f": before}, {"f": interface.arguments(after)})
