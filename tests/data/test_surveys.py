"""Surveys are read as their owners mean them, and every guess is shown."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfluct as bf
from bayesfluct.data.abundances import panel
from tests.data.test_formats import write
from tests.support import QUICK, wide


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: bf.read(write(tmp_path, text), **options)


def modelled(data, community=0):
    series = panel(data, keep_missing=True)
    own = series.community[series.owner] == community
    return np.nan_to_num(series.value[own], nan=-1).tolist()


def test_every_guess_is_shown_and_none_is_claimed_falsely(run, tmp_path):
    table = bf.simulate(species=2, times=30, seed=1).to_frame().drop(columns="community")
    table.to_csv(path := tmp_path / "t.csv", index=False)
    guessed = run("inspect", path)[1]
    quick = "--draws", 50, "--chains", 1, "--seed", 1
    errors = run("fit", path, "--out", tmp_path, *quick)[2]
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    for text in (guessed, errors, page):
        for role in ("time", "species", "value"):
            assert f"Took '{role}' as the {role}, by its name; --{role} changes that." in text
        assert "divided by their sample's sum; --absolute" in text
    assert "nothing was assumed" not in guessed
    flags = "--time", "time", "--species", "species", "--value", "value", "--absolute"
    assert "nothing was assumed" in run("inspect", path, *flags)[1]


def test_repeat_visits_add_effort_and_counts_stay_counts():
    once = wide(bf.simulate(species=2, times=60, mean=300, enr=20, rounding=True, seed=1))
    twice = pd.concat([once, once.iloc[::7]])
    long = twice.reset_index().melt("time", var_name="species")
    for table in (twice, long, long.assign(visit=long.groupby(["time", "species"]).cumcount())):
        data = bf.read(table, absolute=True)
        assert data.counts
        assert data.sample_total[:8].tolist() == [2, 1, 1, 1, 1, 1, 1, 2]
        assert wide(data).equals(once)
    assert len(bf.fit(data, likelihood="counts", **QUICK).groups) == 2
    assert modelled(bf.read(twice, absolute=True, replicates="sum"))[0] == 2 * once.iloc[0, 0]


TOWS = "year,tow,species,value\n1,a,x,{0}\n1,b,x,{0}\n1,b,y,{1}\n2,a,x,{0}\n2,a,y,{1}\n"


@pytest.mark.parametrize("values", [(10, 4), (10.5, 4.5), (10, 4.5)])
@pytest.mark.parametrize("rule", [None, "mean"])
def test_a_species_absent_from_a_tow_is_zero_in_the_mean(read, values, rule):
    x, y = values
    assert modelled(read(TOWS.format(x, y), absolute=True, replicates=rule)) == [x, x, y / 2, y]
    kept = read(TOWS.format(x, y), absolute=True, replicates="mean", absent="missing")
    assert modelled(kept) == [x, x, y, y]


def test_each_tow_brings_its_own_effort(read):
    text = "year,tow,species,count,hours\n1,a,x,6,1\n1,b,x,2,3\n1,b,y,8,3\n2,a,x,1,2\n"
    assert modelled(read(text, time="year", total="hours")) == [2, 0.5, 2, 0]


def test_parts_of_a_species_add_up(read):
    text = "year,sex,species,value\n" + "".join(f"{y},{s},x,1.5\n" for y in (1, 2) for s in "fm")
    assert modelled(read(text, absolute=True)) == [3, 3]


def test_rows_that_may_be_parts_or_visits_are_questioned(read):
    text = "year,species,count\n1,x,10\n1,x,10\n1,y,3\n2,x,9\n2,y,{}\n"
    assert modelled(read(text.format(2), absolute=True))[0] == 20
    assert modelled(read(text.format(2)))[0] == modelled(read(text.format(2.5)))[0]
    with pytest.raises(bf.InputError, match=r"--replicates sum.*--replicates pool"):
        read(text.format(2.5), absolute=True)


def test_one_missing_row_does_not_turn_visits_into_parts(read):
    rows = [f"{year},{name},5\n" for year in range(4) for name in "xxyy"]
    assert modelled(read("year,species,count\n" + "".join(rows[:-1]), absolute=True)) == [5] * 7 + [
        2.5
    ]


def test_tows_are_effort_though_no_species_repeats_and_though_rows_are_individuals(read):
    text = "year,tow,species,count\n1,a,x,4\n1,b,y,6\n2,a,x,4\n2,a,y,6\n"
    assert modelled(read(text, absolute=True)) == [2, 4, 3, 6]
    individuals = "year,tow,species\n" + "1,a,x\n1,b,x\n2,a,x\n" * 2
    assert modelled(read(individuals, species="species", absolute=True)) == [2, 2]


@pytest.mark.parametrize("column", ["sex", "LngtClass"])
def test_parts_share_their_visits_effort_and_count_once_beside_their_total(read, column):
    text = f"year,{column},species,count,effort\n1,a,x,3,10\n1,b,x,4,10\n1,a,y,5,10\n2,a,x,1,5\n"
    for more in ("", "1,Total,x,7,10\n"):
        assert modelled(read(text + more, total="effort")) == [0.7, 0.2, 0.5, 0]


def test_species_of_two_genera_may_share_an_epithet(read):
    text = "year,genus,species,count\n1,Parus,sp.,3\n1,Sylvia,sp.,4\n2,Parus,sp.,5\n"
    assert list(read(text).species) == ["Parus sp.", "Sylvia sp."]


def test_the_rank_of_species_is_not_the_id_of_a_row(read):
    assert list(read(",Genus,Species,1,2\na,Aus,NA,3,4\nb,Bus,NA,5,6\n").labels) == [
        "a Aus",
        "b Bus",
    ]


def test_a_long_table_with_an_unknown_value_column_is_not_read_as_wide(read):
    text = "ID,Binomial,year,popvalue\n1,Aus_bus,1,3\n2,Cus_dus,1,4\n1,Aus_bus,2,5\n"
    with pytest.raises(bf.InputError, match=r"--species 'Binomial'.*--value"):
        read(text)


def test_a_column_of_lists_is_only_text():
    table = pd.DataFrame({"day": [0, 1], "x": [1, 2], "y": [3, 4], "tags": [["a"], {"b": 1}]})
    assert list(bf.read(table).species) == ["x", "y"]


def presences(zeros):
    rows = [f"{year},x,9\n" for year in range(60)]
    rows += [f"{year},y,{0 if year < zeros else 2}\n" for year in range(30)]
    return "year,species,count\n" + "".join(rows)


def test_a_few_zeros_change_nothing_and_an_unclear_number_is_questioned(read):
    assert [modelled(read(presences(zeros)))[-1] for zeros in (0, 1, 3, 20)] == [0, 0, 0, -1]
    with pytest.raises(bf.InputError, match=r"--absent zero.*--absent missing"):
        read(presences(8))


survey = st.lists(
    st.tuples(
        st.integers(1, 4),
        st.sampled_from("ab"),
        st.sampled_from("xyz"),
        st.sampled_from([0, 1, 2, 7, 0.5, 2.25]),
    ),
    min_size=2,
    max_size=20,
)


@given(survey, survey, st.booleans(), st.booleans())
def test_an_unrelated_community_never_changes_anothers_values(own, other, absolute, tows):
    def read(**communities):
        rows = [(name, *row) for name, listed in communities.items() for row in listed]
        table = pd.DataFrame(rows, columns=["community", "year", "tow", "species", "value"])
        try:
            return modelled(
                bf.read(table if tows else table.drop(columns="tow"), absolute=absolute)
            )
        except bf.InputError:
            return None

    alone = read(A=own)
    if alone is not None and read(B=other) is not None:
        assert read(A=own, B=other) == alone


def test_the_finest_of_nested_names_is_the_species(read):
    rows = [f"{y},{g},{g} {e},{y}\n" for y in (1, 2) for g in ("Aves", "Pisces") for e in "ab"]
    assert len(read("year,taxon,scientificName,count\n" + "".join(rows)).species) == 4
    misspelt = "year,species,scientificName,count\n1,owl,Strix,3\n2,owl,Stryx,4\n"
    assert list(read(misspelt).species) == ["owl"]


def test_a_column_of_species_is_not_advised_as_the_community(read):
    text = "Bird,Year,Count\n" + "".join(f"{b},{y},5\n" for b in ("jay", "tit") for y in range(4))
    with pytest.raises(bf.InputError, match="--species 'Bird'"):
        read(text)


def test_samples_that_weave_between_sites_are_questioned(read):
    text = "day,{},a,b\n" + "".join(f"{day},{1 + day % 2},5,{day}\n" for day in range(8))
    with pytest.raises(bf.InputError, match="--community 'Site_ID'"):
        read(text.format("Site_ID"))
    assert len(read(text.format("site"), community="site").communities) == 2
    assert list(read(text.format("site"), exclude="site").species) == ["a", "b"]
    moved = "day,site,a,b\n" + "".join(f"{day},{'NS'[day > 3]},5,6\n" for day in range(8))
    assert "read as one community" in " ".join(read(moved).notices)


def test_ids_are_joined_exactly_first(read):
    about = pd.DataFrame({"id": ["s1", "s2", "3-x"], "day": [0, 7, 14]})
    data = read("otu,s1,S1,S2,X3.x\na,1,1000,2,3\n", metadata=about, absolute=True)
    assert modelled(data) == [1, 2, 3]
    assert "no row in The DataFrame: 'S1'" in data.notices[0]
    with pytest.raises(bf.InputError, match=r"No column.*holds the table's sample ids"):
        read("otu,p,q\na,0,7\nb,7,14\nc,14,3\n", metadata=about)


@pytest.mark.parametrize("mark", ["NA", "not collected", "missing: control sample", "", None])
def test_a_missing_subject_is_no_subject(mark):
    table = pd.DataFrame({"day": [0, 1, 0, 1], "who": ["A", "A", mark, mark], "x": 1, "y": 2})
    for frame in (table, table.melt(["day", "who"], var_name="species")):
        data = bf.read(frame, community="who")
        assert list(data.communities) == ["A"]
        assert "2 samples with no community" in " ".join(data.notices)
    regions = table.assign(who=["EU", "AS", "NA", "NA"])
    assert "NA" in bf.read(regions, community="who").communities


def test_qiime_metadata_may_have_comments_and_short_rows(read, tmp_path):
    lines = [
        "# who\twhen\twhy",
        "sample-id\tday\tnote",
        "#q2:types\tnumeric",
        "a\t0\tok",
        "#b\t5\tlost",
    ]
    lines += ["", "b\t1", "c\trestricted access", "d\t2"]
    (about := tmp_path / "about.tsv").write_text("\n".join(lines))
    assert modelled(read("otu,a,b,c,d\nx,1,2,3,4\n", metadata=about, absolute=True)) == [1, 2, 4]


@pytest.mark.parametrize("others", [0, 1, 30])
@pytest.mark.parametrize(
    ("whole", "parts"),
    [
        ("k__B|g__A|s__A_x", ["|t__1", "|t__2"]),
        ("k__B;g__A", [";s__x", ";s__y"]),
        ("PWY-9: making", ["|g__A.s__A_x", "|unclassified"]),
    ],
)
def test_nested_rows_are_never_counted_twice(read, whole, parts, others):
    rows = {whole: 30, whole + parts[0]: 20, whole + parts[1]: 10}
    rows |= {f"{whole[:-1]}{k}z": 2 for k in range(others)}
    data = read("name,1,2\n" + "".join(f"{name},{x},{x}\n" for name, x in rows.items()))
    assert data.sample_total.tolist() == [30 + 2 * others] * 2
    assert data.matrix.sum(axis=1).tolist() == [30 + 2 * others] * 2


def test_strata_need_not_add_up_to_their_pathway(read):
    assert (
        read("name,1,2\nP,10,9\nP|g__B.s__f,9,9\nP|unclassified,4,3\nQ,5,5\n").sample_total[0] == 15
    )


def test_a_lineage_that_stops_short_is_no_sum(read):
    data = read("name,1,2\nk__B;p__F,3,0\nk__B;p__F;c__C,40,50\nk__B;p__G,1,1\n")
    assert data.sample_total.tolist() == [44, 51]


def test_a_row_of_totals_is_no_species(read):
    text = "year,species,count\n1,Total,5\n1,x,2\n1,y,3\n2,Total,7\n2,x,3\n2,y,4\n"
    assert read(text).sample_total.tolist() == [5, 7]
    assert read(text + "1,Total x,2\n").sample_total.tolist() == [5, 7]
    with pytest.raises(bf.InputError, match="'11' include others"):
        read("year,industry_code,emplvl\n1,11,5\n1,111,3\n1,21,4\n")


def test_dividing_by_the_sum_is_questioned_unless_the_table_is_a_composition(run, tmp_path):
    amounts = wide(bf.simulate(species=12, times=20, mean=500, seed=1))
    tables = (
        amounts,
        amounts.round().iloc[:, :3],
        amounts.round(),
        amounts.div(amounts.sum(axis=1), axis=0),
    )
    found = ["not look like a composition" in " ".join(bf.read(x).notices) for x in tables]
    assert found == [True, True, False, False]
    lone = write(tmp_path, "year,pop,species,count\n1,p,x,3\n2,p,x,4\n1,q,y,5\n2,q,y,9\n")
    out = run("inspect", lone, "--community", "pop")[1]
    assert "share is always 1" in out
    assert "--absolute" in out.splitlines()[-1]
