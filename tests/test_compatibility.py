"""Studies of the original programs give the files that those programs wrote for them."""

import re
import shutil

import pytest

from tests.studies import DATA

STUDIES = sorted(path.name for path in (DATA / "compat").iterdir())
ERROR = re.compile(r"(error ?= ?|^.* )(\S+e[+-]\d+)$")


def assert_same(ours, theirs):
    """Values as text, errors to 12 digits, and the time apart."""
    assert len(ours) == len(theirs)
    for line, expected in zip(ours, theirs, strict=True):
        if expected.startswith("Calculation time"):
            assert re.fullmatch(r"Calculation time = [0-9.e+-]+ s", line)
        elif line != expected:
            (start, error), (expected_start, expected_error) = (ERROR.match(each).groups() for each in (line, expected))
            assert start == expected_start
            assert float(error) == pytest.approx(float(expected_error), rel=1e-12)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("name", STUDIES)
def test_the_originals_files(folder, name, workers):
    shutil.copytree(DATA / "compat" / name, folder.path, dirs_exist_ok=True)
    [main] = folder.path.glob("input.*")
    done = folder.command("--no-report", "-nthreads", workers, main, cwd=folder.scratch)
    for expected in (folder / "expected").iterdir():
        for place in (folder.path, folder.results):
            assert_same((place / expected.name).read_text().splitlines(), expected.read_text().splitlines())
    assert done.stdout == (folder / "result").read_text()
    assert not folder.litter


def test_every_optimal_file_is_written(folder):
    shutil.copytree(DATA / "compat" / "json", folder.path, dirs_exist_ok=True)
    folder.command("--no-report", "input.json")
    assert (folder / "optimal-0-1").read_text() == "a 0.25556\nb -0.92500\nc 3\ngain 1.5\n"
    assert (folder.results / "best/2-second.dat/second.in").read_text() == (folder / "optimal-0-1").read_text()


@pytest.mark.parametrize(
    ("root", "norm", "expected"),
    [
        ("calibrate", "", (52 / 2) ** 0.5),
        ("optimize", "", 52**0.5),
        ("calibrate", 'norm="Euclidean"', 52**0.5),
        ("optimize", 'norm="RMS"', 26**0.5),
        ("calibrate", 'norm="maximum"', 6),
        ("calibrate", 'norm="taxicab"', 10),
        ("calibrate", 'norm="p" p="3"', 280 ** (1 / 3)),
        ("calibrate", 'norm="p" p="900"', 6),
        ("calibrate", 'norm="sum"', 2),
    ],
)
def test_norms_of_the_weighted_errors_6_and_minus_4(folder, root, norm, expected):
    folder.script("simulator", 'cp "$1" "$2"')
    folder.write("a", "3 @value1@")
    folder.write("b", "-8")
    folder.write(
        "input.xml",
        f'<{root} simulator="simulator" algorithm="sweep" {norm}><experiment name="a" template1="a" weight="2"/>'
        f'<experiment name="b" template1="b" weight="0.5"/><variable name="x" minimum="1" maximum="1"/></{root}>',
    )
    done = folder.run()
    assert folder.summary["best"]["error"] == pytest.approx(expected, rel=1e-14)
    assert done.stderr.count('norm="sum"') == (norm != 'norm="sum"')


def test_the_classic_calling_convention(folder):
    folder.classic('algorithm="sweep" evaluator="evaluator" cleaner="cleaner"', each='nsweeps="2"')
    folder.write("offset", "5\n")
    # No #! line; and OUTPUT first serves as a folder.
    folder.write(
        "simulator",
        'echo "$1 $2" >> names; test ! -e "$2" || exit 1; mkdir "$2"; cp "$1" "$2/in"; read x y < "$2/in"\n'
        'rm -r "$2"; echo "$x" > "$2"; echo extra > "$2.log"\n',
    )
    folder.script("evaluator", 'echo "$3 $2" >> names; echo "$(cat offset) is the error of $(cat "$1")" > "$3"')
    folder.script("cleaner", 'echo "$#" >> cleaned')
    folder.command("--no-report", folder / "input.xml", cwd="/")
    names = [name for line in folder.lines("names") for name in line.split() if name != "only"]
    assert len(set(names)) == len(names) == 12
    assert all("/" not in name and len(name) < 32 for name in names)
    assert folder.lines("cleaned") == ["0"] * 4
    assert [row["error"] for row in folder.table()] == ["5.0"] * 4
    assert not folder.litter


def test_command_line_names_win_over_the_main_files(folder):
    folder.classic('nsimulations="3" result="r1" variables="v1" seed="1"')
    folder.run()
    first = (folder / "v1").read_text()
    folder.command("--no-report", "-seed", 2, "input.xml", "r2", "v2")
    assert (folder / "r1").exists() and (folder / "r2").read_text().startswith("x min=")
    assert (folder / "v2").read_text() == (folder.results / "v2").read_text() != first
    assert folder.summary["seed"] == 2


def test_with_an_output_folder_nothing_is_written_beside_the_main_file(folder):
    folder.classic('nsimulations="3"')
    folder.run("-o", "a/b")
    assert {path.name for path in folder.path.iterdir()} == {"a", "calls", "input.xml", "point.in", "simulator"}
    assert len(folder.lines("a/b/variables")) == 3
