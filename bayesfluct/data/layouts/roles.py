"""Which columns hold the species, the time and the community. No column has two roles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..cells.ids import NO_NAME, combine, constant_within
from ..cells.names import (
    ARM,
    COMMUNITY,
    PART,
    SAMPLE_NAMES,
    SPECIES_LIKE,
    SPECIES_NAMES,
    VALUE_NAMES,
    VISIT,
)
from ..cells.numbers import parse_numbers
from ..cells.parts import date_parts
from ..cells.times import likely_time, time_columns
from ..options import Options
from ..steps import Layout, Listing, Roles
from ..table import Table, fold


def species_column(table: Table, roles: Roles) -> tuple[int | None, str]:
    """With the reason. Of nested candidates, such as a group and its species, the finest counts."""
    chosen, why = table.choose(roles.species, SPECIES_NAMES), "by its name"
    if chosen is None or roles.species:
        return chosen, why
    ids, names = (len(set(table.text(j))) for j in (0, chosen))
    if (
        table.named("genus")
        and names < ids == len(table)
        and table.choose(None, VALUE_NAMES) is None
        and not time_columns(table)
    ):
        return None, why  # a rank of the taxonomy, in a table with a row for each id
    rivals = [table.spelt.index(name) for name in SPECIES_NAMES if name in table.spelt][1:]
    stated = [j for name in (*roles.time, *roles.community) if (j := table.find(name)) is not None]
    about = {*stated, *time_columns(table), *table.named("|".join(SAMPLE_NAMES))} if rivals else ()
    for rival in rivals:
        sample = [table.text(j) for j in about]
        coarse, fine = (len(combine(table.text(j), *sample)[1]) for j in (chosen, rival))
        if fine > coarse and constant_within(table, chosen, *combine(table.text(rival))):
            chosen, why = rival, f"as {quote(table.names[chosen])} only groups its names"
    return chosen, why


def community_columns(table: Table, roles: Roles) -> tuple[str, ...]:
    found = [*map(table.require, roles.community)] or table.named("community")[:1]
    return tuple(table.names[j] for j in found)


def _time_columns(table: Table, roles: Roles) -> tuple[str, ...]:
    """Those that were named, or else those whose names suggest one time between them."""
    found = [table.require(name) for name in roles.time]
    if not found:
        found = likely_time(table)
        if len(found) != 1 and (not found or found != date_parts(table)):
            names = [table.names[j] for j in found] or filter(None, table.names)
            raise InputError(
                f"{table.source}: which column holds the time? Name it with --time: "
                f"{listing(names)}. If the times are in another file, give it with --metadata."
            )
    return tuple(table.names[j] for j in found)


def _require_one_role_each(layout: Layout, options: Options) -> None:
    """But a year may be both part of a date and a community, and a series' id its species too."""
    roles, table, holders = layout.roles, layout.table, dict[int, str]()
    columns = {
        "time": roles.time if len(roles.time) == 1 else (),
        "community": roles.community,
        "total": (options.total,),
        "load": options.load,
    }
    found = [(role, table.find(name)) for role, names in columns.items() for name in names]
    if isinstance(listed := layout.content, Listing):
        found += [("value", listed.value), ("species", listed.species)]
    for role, j in found:
        if j is None or {role, other := holders.setdefault(j, role)} <= {"species", "community"}:
            continue
        if other != role:
            raise InputError(
                f"{table.source}: {quote(table.names[j])} cannot be both the {other} and the "
                f"{role}. Name another column with --{other} or --{role}."
            )


def _require_one_species(listed: Listing, roles: Roles, options: Options) -> None:
    """With --value alone, no column may look as if it told species apart."""
    table = listed.table
    known = [*map(table.require, (*roles.time, *roles.community))]
    samples = combine(*map(table.text, known))
    harmless: set[int | None] = {*known, *table.named(f"|{VISIT}|{PART}|{COMMUNITY}|{ARM}")}
    harmless |= {*map(table.find, options.exclude)}
    for j in (j for j in range(listed.species) if j not in harmless and j != listed.value):
        if j in table.named(SPECIES_LIKE):
            several = len(set(table.text(j)) - {""}) > 1
        else:
            several = not (options.replicates or constant_within(table, j, *samples))
            several = several and parse_numbers(table, [j], options.quietly()).wordy[0]
        if several:
            name = quote(table.names[j])
            raise InputError(
                f"{table.source}: --value alone reads one species, but the rows differ in {name}. "
                f"If those are species, give --species {name}; if not, --exclude {name}."
            )


def settled(layout: Layout, options: Options) -> Layout:
    """With the columns of every role named, now that the metadata are joined."""
    table, roles = layout.table, layout.roles
    roles = roles.given("time", *_time_columns(table, roles))
    if names := community_columns(table, roles):
        roles = roles.given("community", *names)
    text = "All samples are of one community; --community changes that."
    roles, content = roles.explained("community", text, guessed=False), layout.content
    if isinstance(content, Listing):
        content = replace(content, value=table.choose(roles.value, VALUE_NAMES))
        if content.value is not None:
            roles = roles.given("value", table.names[content.value])
        if layout.one_species:
            _require_one_species(content, roles, options)
    layout = replace(layout, content=content, roles=roles)
    _require_one_role_each(layout, options)
    return layout


def question_communities(table: Table, times: Array, options: Options) -> None:
    """Where no column is the community: stop if one series would weave between places."""
    excluded = {fold(name) for name in options.exclude}
    for j in table.named(COMMUNITY):
        codes, names = pd.factorize(table.text(j)[np.argsort(times, kind="stable")])
        known = np.array([not NO_NAME.fullmatch(name) for name in names])
        codes, name = codes[known[codes]], quote(table.names[j])
        if not 1 < known.sum() <= len(codes) / 2 or table.folded[j] in excluded:
            continue
        if np.count_nonzero(np.diff(codes)) > known.sum() and not options.replicates:
            raise InputError(
                f"{table.source}: the samples go back and forth between {listing(names[known], 3)} "
                f"in {name}. If those are separate communities, give --community {name}; if they "
                f"are one, --exclude {name}."
            )
        text = f"The samples differ in {name}, but were read as one community"
        if options.replicates:
            options.notice(f"{text}.")
        else:
            options.notice(
                f"{text}. To keep them apart, give --community {name}.", community=[table.names[j]]
            )
