"""Helpers that several test modules share."""

import numpy as np
import pandas as pd

import bayesfluct as bf

QUICK = {"draws": 250, "tune": 150, "chains": 2, "seed": 1, "progress": False}
NOISY = QUICK | {"likelihood": "state-space", "process": "gompertz"}
REAL_TABLES = {
    "gut": ("gut_m3.csv.gz", {"time": "day"}),
    "employment": (
        "employment.csv.gz",
        {
            "time": "year",
            "species": "sector",
            "community": "area",
            "value": "employment",
            "total": "total",
        },
    ),
    "forest": (
        "forest.csv",
        {"time": "year", "species": "species", "community": "height_cluster", "value": "count"},
    ),
}
BY = {"gut": "species", "employment": "species", "forest": "height_cluster"}


def wide(data):
    """One community's values with a row for each time."""
    return data.to_frame().pivot(index="time", columns="species", values="value")


def rename_species(data, names):
    table = wide(data).set_axis(names, axis=1)
    return bf.read(table, absolute=True)


def medians(fit, parameter):
    return fit.summary().query("parameter == @parameter").set_index("group")["median"]


def flagged(fit, pattern, parameter=None):
    rows = fit.summary()
    rows = rows[rows["parameter"] == parameter] if parameter else rows
    return set(rows["group"][rows["flags"].str.contains(pattern)])


def central_differences(function, point, step=1e-5):
    point = np.asarray(point, dtype=float)
    moves = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in moves]) / (2 * step)


def scaled_error(found, expected):
    """Relative error, or absolute where the expected value is below 1."""
    return np.max(np.abs(np.asarray(found) - expected) / np.maximum(1, np.abs(expected)))


def assert_same_data(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
