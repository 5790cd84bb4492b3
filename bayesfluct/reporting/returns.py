"""When each series was back after a treatment, and whether the next had begun by then."""

import numpy as np
import pandas as pd

from .._errors import number, printable
from ..data.episodes import episodes
from ..evaluation.effects import effects_of
from ..evaluation.recoveries import observed_returns
from ..results.fit import Fit, posterior_of

_COLUMNS = ["term", "series", "group", "end", "after", "next"]


def first_courses(fit: Fit) -> dict[str, pd.DataFrame]:
    """For each treatment by its term, a row for each series that had it: see `Episodes`."""
    posterior, found = posterior_of(fit), {}
    for own in (x.regressor for x in effects_of(fit)) if posterior.coding.treatments else ():
        if own.name in posterior.coding.treatments:
            spells = episodes(posterior.design, posterior.coding.treatments[own.name])
            found[own.term] = pd.DataFrame(spells._asdict()).query("first").set_index("series")
    return found


def observed_returns_of(fit: Fit) -> pd.DataFrame:
    """A row for each series that was followed after each treatment.

    It was back so long `after` the treatment's `end`; infinity if never. `next` names the first
    other treatment that began between that end and then.
    """
    posterior, courses, frames = posterior_of(fit), first_courses(fit), []
    for own in (x for x in effects_of(fit) if x.regressor.term in courses) if courses else ():
        term, after = own.regressor.term, observed_returns(posterior, own)
        rows = pd.DataFrame({"term": term, "after": after, "next": "", "begun": np.inf})
        rows["end"] = courses[term]["end"].reindex(rows.index)
        for other, spells in courses.items():
            start = spells["start"].reindex(rows.index)
            between = (start >= rows["end"]) & (start < np.fmin(rows["end"] + after, rows["begun"]))
            rows.loc[between, "next"], rows.loc[between, "begun"] = other, start[between]
        group = posterior.design.group_of_series[rows.index]
        frames.append(rows.assign(series=rows.index, group=group)[_COLUMNS])
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_COLUMNS)


def return_words(rows: pd.DataFrame) -> tuple[float, str, str, str]:
    """For one group and treatment: the time by which half of its series were back; that in words;
    the range over its series; and a note if another treatment came between."""
    times = np.sort(rows["after"].to_numpy(float))
    back, half = times[np.isfinite(times)], times[(len(times) - 1) // 2]
    ends = " to ".join(dict.fromkeys(map(number, back[[0, -1]]))) if len(back) else ""
    count = f"back in {len(back)} of {len(times)}"
    spread = f"{ends}; {count}" if ends and len(times) > 1 else count
    late = rows[(rows["next"] != "") & np.isfinite(rows["after"].to_numpy(float))]
    cut = rows.loc[rows["next"] != "", "next"]
    note = f"{printable(cut.iloc[0])} began before it was back" if len(cut) else ""
    if len(late):
        count = f"{len(late)} of these " * (len(times) > 1)
        note = f"{count}only after {printable(late['next'].iloc[0])} had begun"
    text = number(half) if np.isfinite(half) else "not back in most" if len(back) else "not back"
    return float(half), text, spread, note
