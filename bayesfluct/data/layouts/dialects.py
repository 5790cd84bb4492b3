"""Tables as particular programs and agencies write them, brought to a plain layout.

Each takes a table and its columns' roles, and leaves as they are those that are not of its kind.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import InputError, listing, plural, quote
from ..cells.ids import SUFFIX, combine
from ..cells.names import VALUE_NAMES
from ..cells.numbers import is_missing, parse_numbers
from ..cells.times import looks_like_time
from ..options import Options
from ..sides.visits import with_values
from ..steps import Roles
from ..table import Table, fold, words
from .roles import species_column

_TIME_UNIT = re.compile(r"utc|(second|minute|hour|day|week|month|year)s?( since .*)?")
_NO_DIMENSION = re.compile(r"1|1e[-+]?[0-9]+|0\.0*1")
"""Units that are numbers, as ERDDAP's and CF's for counts and ratios."""
_ABSENT = ("absent", "not detected", "notdetected", "undetected")


def _suggest(table: Table, roles: Roles, kind: str, **patterns: str) -> Roles:
    """Give each role that is still open to the first column that matches its pattern."""
    for role, pattern in patterns.items():
        if not getattr(roles, role) and (found := table.named(pattern)):
            roles = roles.given(role, table.names[found[0]], why=f"as is usual in {kind}")
    return roles


def _one_level(table: Table, column: int, what: str, options: Options) -> Table:
    """Levels count the same individuals again, so one is chosen before any total is taken."""
    name = table.names[column]
    for key in [key for key in options.where if fold(key) == fold(name)]:
        table = table.take(np.flatnonzero(table.matching(name, options.where[key])))
        options.notice(f"Kept {plural(len(table), 'row')} of one {quote(name)}, as --where asks.")
    if len(levels := pd.unique(table.text(column))) > 1:
        raise InputError(
            f"{table.source} holds the {what} levels {listing(levels)}. Choose one, such as "
            f"--where {name}={levels[-1]}."
        )
    return table


def _units_row(table: Table, options: Options) -> Table:
    """ERDDAP and many loggers put units under the header."""
    if len(table) < 3:
        return table
    head = table.take(np.arange(min(len(table), 20)))
    first = [head.text(j)[0] for j in range(min(len(table.names), 200))]
    timed = any(_TIME_UNIT.fullmatch(fold(cell)) for cell in first)
    if any(looks_like_time(x) and not (timed and _NO_DIMENSION.fullmatch(x)) for x in first):
        return table
    below = [[x for x in head.text(j)[1:] if not is_missing(x, options)] for j in range(len(first))]
    numeric = np.array([bool(cells) and all(map(looks_like_time, cells)) for cells in below])
    units = np.array([not is_missing(cell, options) for cell in first]) & numeric
    if all(looks_like_time(first[j]) for j in np.flatnonzero(units)):
        return table
    # Where species are in rows, the first column is text, and a row of words describes the samples.
    plainly = numeric[0] and units.sum() >= max(2, numeric.sum() / 2)
    if not (plainly or (units.any() and "utc" in map(fold, first))):
        return table
    options.notice(
        f"Skipped {table.row_word} {table.places[0]} of {table.source}, which holds units: "
        f"{listing(filter(None, first), 3)}."
    )
    return table.take(np.arange(1, len(table)))


def _mothur(table: Table, options: Options) -> Table:
    if table.folded[:3] != ["label", "group", "numotus"]:
        return table
    table = _one_level(table, 0, "OTU", options)
    used = (table.cells != "").any().to_numpy()
    return table.keep(range(int(np.flatnonzero(used).max()) + 1))


def _bracken(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    if table.named("new est reads") and table.named("name"):  # single reports, stacked
        roles = _suggest(table, roles, "Bracken's reports", species="name", value="new est reads")
    reads = {name[:-4] for name in table.folded if name.endswith("_num")}
    shares = [
        j for j, name in enumerate(table.folded) if name.endswith("_frac") and name[:-5] in reads
    ]
    if not shares or len(shares) != len(reads):
        return table, roles
    options.notice("Read Bracken's counts (_num), and left out its shares of them (_frac).")
    return table.without(shares), roles


def _living_planet(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    if table.named("binomial") and table.named("id") and len(table.named(r"x?(19|20)\d\d")) > 1:
        kind = "the Living Planet Database"
        roles = _suggest(table, roles, kind, species="binomial", community="id")
    return table, roles


def _qcew(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """The Quarterly Census of Employment and Wages."""
    if not (table.named("industry code") and table.named("(.* )?emplvl")):
        return table, roles
    for j in table.named("agglvl code"):
        for name in [key for key in options.where if fold(key) != table.folded[j]]:
            if fold(name) in ("area_fips", "own_code"):  # each has levels of its own
                table = table.take(np.flatnonzero(table.matching(name, options.where[name])))
        table = _one_level(table, j, "aggregation", options)
    codes = set(table.text(table.named("industry code")[0]))
    wholes = {code[:k] for code in codes for k in range(2, len(code))} | {"10"}
    if (
        len(codes) > 1
        and (wholes := wholes & codes - set(options.exclude))
        and not (options.absolute or options.total or table.named("agglvl code"))
    ):
        raise InputError(
            f"{table.source}: the industries {listing(sorted(wholes))} include others, so a "
            "sample's sum would count jobs twice. --exclude them, or give --absolute."
        )
    months, quarter = table.named("month[123] emplvl"), table.named("qtr")
    if quarter and set(map(fold, table.text(quarter[0]))) == {"a"}:  # annual averages
        table = table.without(quarter)
    elif len(months) == 3 and quarter and not roles.value and not roles.time:
        number = parse_numbers(table, quarter, options).values.repeat(3)
        added = {
            0: 3 * (number - 1) + np.tile([1, 2, 3], len(table)),
            1: table.cells.iloc[:, months].to_numpy(dtype=object).ravel(),
        }
        rows = table.without([*months, *quarter]).take(np.repeat(np.arange(len(table)), 3))
        table = replace(rows, names=["month", "emplvl"], cells=pd.DataFrame(added)).beside(rows)
        options.notice("Each quarter's three columns of employment were read as its months.")
    usual = {"species": "industry code", "value": "(annual avg )?emplvl", "community": "area fips"}
    return table, _suggest(table, roles, "the QCEW", **usual)


def _darwin_core(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    marks = "event ?(id|date)|occurrence ?(id|status)|basis ?of ?record|individual ?count"
    if not (table.named("scientific ?name") and table.named(marks)):
        return table, roles
    roles = _suggest(table, roles, "Darwin Core", species="scientific ?name")
    for pattern in ("individual ?count", "organism ?quantity"):
        if any((table.text(j) != "").any() for j in table.named(pattern)):
            roles = _suggest(table, roles, "Darwin Core", value=pattern)
    for j in table.named("event ?date") if not roles.time else ():
        texts = table.text(j)
        years = pd.Series(texts, dtype=object).str.fullmatch("[0-9]{4}").to_numpy(bool)
        if years.any() and (texts[~years] != "").any():
            options.notice(
                f"Only the year is known for {plural(int(years.sum()), 'row')}, which so have no "
                "time. To use them, take every row by its year, with --time year."
            )
            table = table.with_column(j, np.where(years, "", texts))
    if table.find(roles.value) in table.named("organism ?quantity"):
        for j in table.named("organism ?quantity ?type"):
            kinds = set(map(fold, table.text(j))) - {""}
            if len(kinds) > 1 and table.folded[j] not in map(fold, options.where):
                raise InputError(
                    f"{table.source} mixes the quantities {listing(sorted(kinds))}. Choose one "
                    f"with --where {table.names[j]}=NAME."
                )
    return table, roles


def _statuses(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """Darwin Core's `occurrenceStatus`, which may be a term or a term's address."""
    for j in (
        table.named("occurrence ?status") if species_column(table, roles)[0] is not None else ()
    ):
        codes, texts = pd.factorize(table.text(j))
        terms = np.array([words(re.split("[/#]", text)[-1]) for text in texts])
        if (absent := np.isin(terms, _ABSENT)).any():
            table, roles, value = with_values(table, roles)
            table = table.with_column(value, np.where(absent[codes], "0", table.text(value)))
            count = plural(int(absent[codes].sum()), "row")
            options.notice(f"Took {count} marked {listing(texts[absent])} as zero.")
        if (odd := ~absent & ~np.isin(terms, ("", "na", "present", "detected"))).any():
            options.notice(
                f"Rows marked {listing(texts[odd])} in {quote(table.names[j])} were taken as "
                "present; --where keeps only some."
            )
    return table, roles


def _epithets(table: Table, roles: Roles, options: Options) -> Table:
    """Where a long table has genus and species apart, Parus sp. and Sylvia sp. are two species."""
    genus, species = table.named("genus"), table.named("species")
    is_long = roles.species or table.choose(roles.value, VALUE_NAMES) is not None
    if not (genus and species and is_long) or species_column(table, roles)[0] != species[0]:
        return table
    genera, epithets = table.text(genus[0]), table.text(species[0])
    shared = len(combine(genera, epithets)[1]) > len(set(epithets))
    if not shared or any(" " in name or "_" in name for name in set(epithets)):
        return table
    options.notice("Some genera share a species' name, so each name was joined to its genus.")
    return table.with_column(species[0], np.where(epithets == "", "", genera + " " + epithets))


def _suffixed_times(table: Table) -> Table:
    """Such as 'day3_Abundance'."""
    bare = [SUFFIX.sub("", name) for name in table.names]
    times = [new for new, old in zip(bare, table.names, strict=True) if new != old]
    return (
        replace(table, names=bare) if len(times) > 1 and all(map(looks_like_time, times)) else table
    )


def _names_first(table: Table) -> Table:
    """Where species are in rows, their names may follow the samples."""
    named = table.named("name|pathway|gene family|clade name")
    samples = looks_like_time(table.names[0]) or SUFFIX.search(table.names[0])
    if not named or not (samples or table.spelt[0].startswith("taxonomy")):
        return table
    return table.keep([named[0], *(j for j in range(len(table.names)) if j != named[0])])


def plain(table: Table, roles: Roles, has_metadata: bool, options: Options) -> tuple[Table, Roles]:
    table = _mothur(_units_row(table, options), options)
    for dialect in (_bracken, _living_planet, _qcew, _darwin_core, _statuses):
        table, roles = dialect(table, roles, options)
    table = _epithets(table, roles, options)
    return _names_first(table if has_metadata else _suffixed_times(table)), roles
