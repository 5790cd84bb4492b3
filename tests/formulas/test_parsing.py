import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfluct as bf
from bayesfluct.formulas.parsing import as_name, columns_named, name_term, parse


def terms(text):
    [formula] = parse([text]).values()
    return [name_term(term) for term in formula.terms]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("level ~ a*b - a", ["b", "a:b"]),
        ("level ~ 1 + (a + b):c + c:a", ["a:c", "b:c"]),
        (
            "level ~ High Fat Diet + `a-b` + 'x (mg/l)' + \"été\"",
            ["High Fat Diet", "a-b", "x (mg/l)", "été"],
        ),
        (
            "level ~ log(total P) + season(365.25, 2) + C(dose, 0)",
            ["log(total P)", "season(365.25)", "dose"],
        ),
        ("tau ~ (1|species) + arm*sex + (1 | community)", ["arm", "sex", "arm:sex"]),
    ],
)
def test_terms(text, expected):
    assert terms(text) == expected
    [formula] = parse([text]).values()
    assert parse([formula.without()]) == parse([text])


def test_dropping_a_term_drops_its_interactions():
    formula = parse(["level ~ a*b + c"])["level"]
    assert terms(formula.without(formula.terms[0])) == ["b", "c"]


@pytest.mark.parametrize(
    "text",
    [
        "level ~ open('{path}', 'w')",
        "level ~ log(open('{path}', 'w'))",
        "level ~ {{open('{path}', 'w')}}",
        "level ~ os.system('touch {path}')",
        "level ~ __import__('os').system('touch {path}')",
        'level ~ season(exec(\'open(r"{path}", "w")\'))',
        "open('{path}', 'w') ~ x",
    ],
)
def test_no_formula_runs_code(text, tmp_path, community):
    path = tmp_path / "ran"
    with pytest.raises(bf.InputError, match="In the formula"):
        bf.fit(community, likelihood="state-space", formula=text.format(path=path))
    assert not path.exists()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("drug", "level ~, enr ~ or tau ~"),
        ("levl ~ x", "Did you mean 'level'"),
        ("level ~ high-fat", "quotes around a name that has a hyphen"),
        ("level ~ x | y", "cannot go on with"),
        ("level ~ `x", "not closed"),
        ("level ~ (a + b)**99999999", "only columns and functions"),
        ("level ~ " + "*".join("abcdefghijklmnop"), "more than 64 terms"),
        ("level ~ " + "(" * 900 + "x" + ")" * 900, "In the formula"),
        ("level ~ season(0)", "takes a period"),
        ("level ~ x + (1|community)", "own level already"),
        ("tau ~ (1|subject)", r"\(1\|community\), in those words"),
        ("tau ~ (arm|species)", "the random terms are"),
    ],
)
def test_bad_formulas_are_explained(text, advice):
    with pytest.raises(bf.InputError, match=advice):
        parse([text])


@given(st.lists(st.sampled_from([*"ab10+-*:|()`'~,[]{}=.", "log", "season", "C", " "]), max_size=9))
def test_any_text_gives_terms_or_an_input_error(pieces):
    try:
        found = parse(["tau ~ " + "".join(pieces)])
    except bf.InputError as error:
        assert "In the formula" in str(error)
    else:
        assert set(found) <= {"tau"}


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("16S_load", "16S_load"),
        ("log(16S_load)", "16S_load"),
        ("_dose", "_dose"),
        ("PM2.5 level", "PM2.5 level"),
        ("Crohn's", "Crohn's"),
        ('"Crohn\'s"', "Crohn's"),
        ("`Crohn's`", "Crohn's"),
        ("'5\" mesh'", '5" mesh'),
        ("'a`b'", "a`b"),
        ("C(ref='x', data=arm)", "arm"),
    ],
)
def test_a_column_may_have_any_name(written, name):
    formula = parse([f"level ~ {written} + 'z'"])["level"]
    assert columns_named([formula]) == (name, "z")
    assert columns_named(parse([formula.without()]).values()) == (name, "z")
    assert columns_named(parse([f"level ~ {as_name(name)}"]).values()) == (name,)


def test_keywords_go_by_their_names():
    assert parse(["level ~ season(harmonics=2, period=4)"]) == parse(["level ~ season(4, 2)"])
    assert parse(["level ~ season(harmonics=2, period=4)"]) != parse(["level ~ season(2, 4)"])
