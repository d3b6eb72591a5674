"""Main files: what is accepted, however it was saved, and how the rest is refused."""

import dataclasses
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrator import InputError, limits
from calibrator.decoding import decode
from calibrator.study.draft import ELEMENTS, attributes
from calibrator.study.feasibility import feasibility
from calibrator.study.reader import parse_study, read_study

CLEAN = """<?xml version="1.0"?>
<optimize simulator="simulateur" algorithm="Monte-Carlo" nsimulations="10" norm="taxicab">
  <experiment name="données.txt" template1="a.in" weight="0.5"/>
  <variable name="débit" minimum="-1.5" maximum="2" precision="3"/>
</optimize>
"""


def meaning(part):
    """A study without its places and its text."""
    if dataclasses.is_dataclass(part):
        return {k: meaning(v) for k, v in vars(part).items() if k not in ("line", "source", "file", "folder")}
    return [meaning(each) for each in part] if isinstance(part, tuple) else part


def errors(text):
    with pytest.raises(InputError) as caught:
        parse_study(text)
    return [str(finding) for finding in caught.value.findings]


def study_with(root="", variable='minimum="0" maximum="1"', experiment="", children=""):
    return (
        f'<calibrate command="model" {root}>\n<experiment name="e" {experiment}/>\n'
        f'<variable name="x" {variable}/>\n{children}</calibrate>'
    )


def declared(encoding):
    return CLEAN.replace('"1.0"', f'"1.0" encoding="{encoding}"')


LINES = CLEAN.splitlines(keepends=True)
SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": declared("UTF-16").encode("utf-16"),
    "utf-16 declared as utf-8": declared("UTF-8").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1 declared": declared("ISO-8859-1").encode("latin-1"),
    "latin-1 undeclared": CLEAN.encode("latin-1"),
    "latin-1 declared as utf-8": declared("UTF-8").encode("latin-1"),
    "utf-8 declared as latin-1": declared("ISO-8859-1").encode(),
    "mac-roman declared": declared("macintosh").encode("mac-roman"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "blank lines first, end-of-file mark last": ("\n \n" + CLEAN + "\x1a").encode(),
    "namespace": CLEAN.replace("<optimize ", '<optimize xmlns="urn:x" xmlns:a="urn:a" a:b="c" ').encode(),
    "comments": CLEAN.replace("  <var", '<!-- <variable name="no"/> <!ENTITY --><?pi <a>?><var').encode(),
    "doctype": CLEAN.replace("<optimize ", '<!DOCTYPE optimize SYSTEM "none.dtd">\n<optimize ').encode(),
    "padding": CLEAN.replace('"10"', '" 10\xa0"').replace('"a.in"', '"\n a.in "').replace("norm=", "norm = ").encode(),
    "letter case": CLEAN.replace("Monte-Carlo", "MONTE CARLO").replace("max", "Max").replace("<v", "<V").encode(),
    "children in another order": "".join([*LINES[:2], LINES[3], LINES[2], LINES[4]]).encode(),
    "other numerals": CLEAN.replace("-1.5", "−15D-1").replace("10", "1e1").replace("0.5", "+.5").encode(),
    "no algorithm": CLEAN.replace('algorithm="Monte-Carlo"', "").encode(),
    "another algorithm's attributes": CLEAN.replace("norm=", 'mutation="7" norm=').encode(),
    "json": json.dumps(
        {
            "simulator": "simulateur",
            "nsimulations": 10,
            "norm": "taxicab",
            "experiments": [{"name": "données.txt", "template1": "a.in", "weight": "0.5"}],
            "variables": [{"name": "débit", "minimum": -1.5, "maximum": 2, "precision": 3}],
        }
    ).replace('"norm"', '/* a comment */ "norm"').replace("}]}", "},]}").encode("utf-16"),
}  # fmt: skip


def test_the_clean_file():
    study = parse_study(CLEAN)
    assert (study.algorithm, study.nsimulations, study.norm, study.seed) == ("Monte-Carlo", 10, "taxicab", 7007)
    [experiment], [variable] = study.experiments, study.variables
    assert (experiment.name, experiment.weight, experiment.inputs[0].template) == ("données.txt", 0.5, "a.in")
    assert (variable.name, variable.minimum, variable.maximum, variable.format) == ("débit", -1.5, 2, "%.3f")
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.seed = 1


@pytest.mark.parametrize("how", SAVED)
def test_the_same_study_however_it_was_saved(tmp_path, how):
    (tmp_path / "input").write_bytes(SAVED[how])
    assert meaning(read_study(tmp_path / "input")) == meaning(parse_study(CLEAN))


@pytest.mark.parametrize("old", ["direction", "gradient_method"])
def test_older_spellings(old):
    root = f'nsimulations="2" nsteps="3" {old}="coordinates" thresold="0.5" result="r" variables="v"'
    study = parse_study(study_with(root, 'minimum="0" maximum="1" step="0.1"'))
    assert (study.climbing, study.threshold, study.result_file, study.variables_file) == ("coordinates", 0.5, "r", "v")
    assert study.nfinal_steps == 3


@pytest.mark.parametrize(("text", "seconds"), [("90", 90), ("90s", 90), ("10m", 600), ("2 H", 7200), ("0.5s", 0.5)])
def test_durations(text, seconds):
    assert parse_study(study_with(f'timeout="{text}"')).timeout == seconds


def test_all_errors_come_at_once_each_on_its_attributes_line():
    text = """<calibrate simulator="s"
        algorithm="genetic" npopulaton="9"
        ngenerations="2" mutation="0.1" reproduction="0.1" adaptation="0.1">
      <experiment name="e" template1="t"
          weight="inf"/>
      <variable name="Ks" minimum="0.5" maximum="0.1"
          nbits="8"/>
      <variable name="Ks" minimum="0,5" maximum="nan" nbits="8"/>
    </calibrate>"""
    assert errors(text) == [
        'input.xml:1: "npopulation" is missing, and the genetic algorithm needs it; give a whole number of at least 1',
        'input.xml:2: unknown attribute "npopulaton"; did you mean "npopulation"?',
        'input.xml:5: experiment "e": weight="inf" must be a finite number',
        'input.xml:6: variable "Ks": minimum (0.5) is above maximum (0.1); swap them',
        'input.xml:8: variable "Ks": minimum="0,5" must be a finite number; write it without a comma, with a point '
        "before any decimals",
        'input.xml:8: variable "Ks": maximum="nan" must be a finite number',
        'input.xml:8: variable "Ks": this name is already used on line 6; rename one',
    ]


def test_json_errors_have_lines():
    text = '{"simulator": "s",\n"experiments": [{"name": "e",\n"template1": "t", "weigth": 2}],\n"variables":\n[{\n}]}'
    found = errors(text)
    assert found[0] == 'input.xml:3: experiment "e": unknown attribute "weigth"; did you mean "weight"?'
    assert found[1].startswith('input.xml:5: variable: "name" is missing')


RANGE = 'minimum="0" maximum="1" '
PSE = 'algorithm="pse" budget="9"'


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (study_with(variable=RANGE + 'format="%s"'), 3, 'format="%s" must be one C floating'),
        (study_with(variable=RANGE + 'format="%f%n"'), 3, "format"),
        (study_with(variable=RANGE + 'scale="log"'), 3, "minimum (0) must be above 0"),
        (study_with(variable=RANGE + 'start="2"'), 3, "outside the range"),
        (study_with(variable='minimum="-1e308" maximum="1e308"'), 3, "too wide"),
        (study_with(variable='minimum="0.5" maximum="3" type="integer"'), 3, "whole number"),
        (study_with(variable='minimum="-1000" maximum="1" width="4"'), 3, "does not fit"),
        (study_with(variable='choices="a,b" start="c"'), 3, "one of a, b"),
        (study_with(variable='choices="a,b,a"'), 3, "twice"),
        (study_with(variable=RANGE + 'per_agent="true"'), 1, "nagents"),
        (study_with('algorithm="genetics"'), 1, 'did you mean "genetic"'),
        (study_with('norm="p"'), 1, '"p" is missing'),
        (study_with('budget="0"'), 1, "at least 1"),
        (study_with('budget="1e12"'), 1, "the limit is 1,000,000,000"),
        (study_with('timeout="soon"'), 1, "90s"),
        (study_with('exit_codes="0 300"'), 1, "0 to 255"),
        (study_with('schedule="steady"'), 1, "nsga2"),
        (study_with('simulator="s"', experiment='template1="t"'), 1, "keep one"),
        (study_with(PSE), 1, "<observable"),
        (study_with(PSE, children='<observable name="a"/>'), 4, '"step" is missing'),
        (study_with('algorithm="profile" budget="9" profile="y"'), 1, 'no variable "y"'),
        (study_with('algorithm="profile" profile="x"'), 1, '"budget" is missing'),
        (study_with(experiment='template2="t"'), 2, '"template1" is missing'),
        (study_with(children='<objective name="a" target="1" maximize="true"/>'), 4, "keep one"),
        (study_with(children='<objective name="a" pattern="("/>'), 4, "regular expression"),
        (study_with(children='<objective name="a" experiment="f"/>'), 4, 'no experiment "f"'),
        (study_with(children='<constraint require="x > y"/>'), 4, '"y" is not a variable'),
        (study_with(children='<constraint require="x + 1"/>'), 4, "neither true nor false"),
        (study_with(children='<constraint require="x >"/>'), 4, "comparison"),
        (study_with(children='<constraint require="x < 1"/>'), 4, "&lt;"),
        (study_with(variable='choices="1,2"', children='<constraint require="x == 2"/>'), 4, "a choice is text"),
        (study_with(children='<varaible name="a"/>'), 4, "did you mean <variable>"),
        (study_with(children='<input copy="a"/>'), 4, "inside <experiment>"),
        (study_with().replace('"e" />', '"e"><input copy="a" as="../x"/></experiment>'), 2, '".."'),
        (study_with().replace('"e" />', '"e"><input copy="a" as="/x"/></experiment>'), 2, '"/"'),
        (study_with().replace('"e" />', '"e" output="m/o"><input link="m"/></experiment>'), 2, "all runs share"),
        (study_with().replace('"x"', "“x”"), 3, "curly quotes"),
        (study_with('algorithm="sweep"', RANGE + 'nsweeps="1e6"', "", f'<variable name="y" {RANGE} nsweeps="1e9"/>'),
         1, "limit is 1,000,000,000"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]>\n' + study_with('seed="&e;"'), 1, "entities are never loaded"),
        ('<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + study_with(), 1, "entities are never loaded"),
        ("<calibrate>" + '<variable name="a"/>' * 10_001 + "</calibrate>", 1, "limit is 10,000 variables"),
        ("[" * 100_000, 1, "nested too deeply"),
        ("", 1, "empty"),
    ],
    ids=lambda value: str(value)[-40:],
)  # fmt: skip
def test_refusals(text, line, words):
    [error] = errors(text)
    assert error.startswith(f"input.xml:{line}: ") and words in error


def test_warnings():
    text = study_with('author="me"', 'minimum="0" maximum="1e-5" format="%.2f"', 'timeout="3"')
    first, second, third = map(str, parse_study(text).warnings)
    assert first == 'input.xml:1: unknown attribute "author" is ignored'
    assert second.endswith('"timeout" is ignored; it belongs on <calibrate>')
    assert third.startswith('input.xml:3: variable "x": the format "%.2f" cannot resolve its range')


def test_a_constraint_may_index_by_an_integer():
    text = study_with(variable=RANGE + 'type="integer"', children='<constraint require="[5, 7][x] > 6"/>')
    assert list(map(feasibility(parse_study(text)), ["0", "1"])) == [False, True]


def test_shell_syntax_in_a_command_is_a_warning():
    [warning] = parse_study(study_with().replace('"model"', '"model > out"')).warnings
    assert 'without a shell, so ">" is an ordinary argument' in warning.text
    assert not parse_study(study_with().replace('"model"', """ "sh -c 'model > out'" """)).warnings


def test_a_main_file_over_the_limit_is_not_read(tmp_path):
    (tmp_path / "big.xml").write_bytes(b" " * (limits.MAIN_FILE_BYTES + 1))
    with pytest.raises(InputError, match="limit for a main file is 16 MB"):
        read_study(tmp_path / "big.xml")


def test_real_main_files_are_accepted(outside_data):
    paths = sorted((outside_data / "main-files/valid").iterdir())
    assert len(paths) > 90
    assert [warning for path in paths for warning in read_study(path).warnings] == []


def test_real_faulty_main_files_are_refused_for_their_own_fault(outside_data):
    causes = {
        "ntemplates": "same number",
        "range": "is above",
        "variable-xml": "unknown element",
        "no-xml": "not well-formed",
        "survivals": "survive",
        "no-algorithm": "no experiment",
    }
    paths = sorted((outside_data / "main-files/invalid").iterdir())
    assert len(paths) > 40
    for path in paths:
        with pytest.raises(InputError) as caught:
            read_study(path)
        cause = next((causes[key] for key in causes if key in path.stem), path.stem.rpartition("-")[2])
        assert cause in " ".join(finding.text for finding in caught.value.findings), path.name
        assert all(finding.file == str(path) and finding.line for finding in caught.value.findings)


def read_or_refuse(data):
    try:
        study = parse_study(decode(data))
    except InputError as error:
        assert error.findings and all(finding.line and "\n" not in finding.text for finding in error.findings)
    else:
        assert study.variables and all(each.minimum <= each.maximum for each in study.variables)


@settings(max_examples=300)
@given(st.sampled_from(list(SAVED.values())), st.integers(0, 700), st.integers(0, 700), st.binary(max_size=20))
def test_any_bytes_give_a_study_or_our_error(sound, start, length, junk):
    read_or_refuse(junk)
    read_or_refuse(sound[:start] + junk + sound[start + length % 30 :])


VALUES = ["", "0", "1", "2", "-1", "0.5", "1e308", "1e-320", "true", "x", "a,b", "log", "all", "x > 1", "%e", "normal"]


def element(tag):
    words = {name: [*row.kind.words, *VALUES] for name, row in attributes(tag).items()}
    pairs = st.sampled_from(list(words)).flatmap(lambda name: st.tuples(st.just(name), st.sampled_from(words[name])))
    return st.lists(pairs, max_size=3).map(dict)


@settings(max_examples=600)
@given(st.fixed_dictionaries({tag: element(tag) for tag in ELEMENTS}), st.sets(st.sampled_from(list(ELEMENTS))))
def test_any_attributes_give_a_study_or_our_error(drawn, changed):
    parts = {tag: drawn[tag] if tag in changed else {} for tag in ELEMENTS}
    experiment = {"name": "e", "inputs": [{"copy": "a", **parts["input"]}], **parts["experiment"]}
    experiment["compares"] = [{"column": "1", "observed": "1", **parts["compare"]}]
    root = {
        "command": "model",
        **parts["calibrate"],
        "experiments": [experiment],
        "variable": [{"name": "x", "minimum": 1, "maximum": 2, **parts["variable"]}],
        "objectives": [{"name": "a", **parts["objective"]}],
        "observables": [{"name": "b", **parts["observable"]}],
        "constraints": [{"require": "x > 0", **parts["constraint"]}],
    }
    read_or_refuse(json.dumps(root).encode())


SSE = '<compare column="1" observed="1" metric="sse"/>'


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"children": f'<experiment name="f">{SSE}{SSE}</experiment>'}, 'give norm="sum"'),
        ({"children": '<constraint require="2 * x == 1"/>'}, "hardly any point"),
        ({"variable": 'choices="LIN SQRT"'}, "put commas"),
        ({"root": 'nsimulations="9"', "variable": RANGE + 'density="uniform"'}, 'add algorithm="lhs" or "sobol"'),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(parts, words):
    [warning] = parse_study(study_with(**parts)).warnings
    assert words in warning.text


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"children": '<objective name="mass"/><constraint require="mass > 1"/>'}, "is an output"),
        ({"variable": 'choices="a,b"', "children": '<constraint require="x == a"/>'}, "write 'a' in quotes"),
        ({"variable": 'minimum="1e-6" maximum="1e-3" scale="log" width="4"'}, "widen the field"),
    ],
)
def test_common_slips_get_their_own_mend(parts, words):
    with pytest.raises(InputError, match=words):
        parse_study(study_with(**parts))
