"""Reports on studies that still run, were killed, or have been moved."""

import json
import os
import shutil
import signal
import subprocess

import pytest

from calibrator import rebuild, retrace
from calibrator.errors import InputError
from calibrator.rebuild import refresh
from tests.report.gallery import line
from tests.report.pages import Page, reported
from tests.studies import CALIBRATE, need, wait_for


def tables(results):
    return {path.name: path.read_bytes() for path in results.iterdir() if path.suffix in (".csv", ".json")}


def summary(results):
    return json.loads((results / "summary.json").read_text())


def killed(results, copy, evaluations=None):
    """The folder as a kill would have left it, in the middle of a line."""
    lines = (results / "journal.jsonl").read_bytes().splitlines(keepends=True)
    kept = lines[: -1 if evaluations is None else 2 + evaluations]
    copy.mkdir()
    (copy / "journal.jsonl").write_bytes(b"".join(kept) + b'{"id": 9')
    if (results / "residuals.bin").exists():
        shutil.copy(results / "residuals.bin", copy)
    return [json.loads(each) for each in kept[2:]]


def test_a_study_is_reported_while_it_runs_after_a_kill_and_once_resumed(folder):
    hold = '[ $(wc -l < "$STUDY/calls") -le 5 ] || [ -e "$STUDY/go" ] || sleep 200'
    folder.classic('nsimulations="12"', hold)
    process = folder.start("-t", 1, "--no-report", "input.xml")
    wait_for(lambda: len(folder.calls) == 6 and len(folder.journalled) == 5)
    assert folder.command("report", "input.xml").stdout == "input.results/report.html\n"
    page = Page(folder.results)
    lowest = min((float(x) - 0.3) ** 2 + (float(y) - 0.6) ** 2 for x, y in map(str.split, folder.calls[:5]))
    assert page.state == "Still running"
    assert "in 5 evaluations so far" in page.lead and f"error of {lowest:.5g}." in page.lead
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    page = reported(folder.results)
    assert page.state == "Cut off" and "--resume" in page.warnings
    assert len(folder.calls) == 6
    folder.write("go", "")
    folder.run("--resume")
    page = reported(folder.results)
    assert page.state == "Finished" and "in 12 evaluations is" in page.lead
    assert "resumed 1 time" in page.rows("repeat")["Started"][0]


def test_an_interrupted_study_without_an_evaluation(folder):
    folder.classic('algorithm="cmaes" budget="50" max_time="0.1"', "sleep 200")
    folder.run()
    page = reported(folder.results)
    assert (page.state, page.lead) == ("Interrupted", "There is no answer: no evaluation has finished.")


@pytest.mark.parametrize("name", ["line", "failing", "noisy", "profile", "pse", "ppse", "nsga2", "dichotomic", "names"])
def test_the_journal_gives_the_tables_that_the_study_wrote(gallery, tmp_path, name):
    results = gallery(name)[0].results
    killed(results, tmp_path / "late")
    refresh(tmp_path / "late")
    ours, theirs = tables(tmp_path / "late"), tables(results)
    assert ours | {"summary.json": ""} == theirs | {"summary.json": ""}
    assert summary(tmp_path / "late")["best"] == summary(results)["best"]
    assert summary(tmp_path / "late")["status"] == "interrupted"
    for count in (0, 7):
        records = killed(results, tmp_path / str(count), count)
        page = reported(tmp_path / str(count)) if not count or name in ("ppse", "dichotomic") else None
        refresh(tmp_path / str(count))
        assert summary(tmp_path / str(count))["simulated"] == sum("seconds" in record for record in records)
        assert not page or page.state == "Cut off"


@pytest.mark.parametrize("limit", ["_PATIENCE", "_LONG"])
@pytest.mark.parametrize("name", ["line", "failing", "profile", "pse", "ppse", "nsga2", "dichotomic"])
def test_a_replay_that_would_take_too_long_changes_no_table(gallery, tmp_path, monkeypatch, name, limit):
    results = gallery(name)[0].results
    killed(results, tmp_path / "late")
    monkeypatch.setattr(retrace, limit, -1)
    refresh(tmp_path / "late")
    assert tables(tmp_path / "late") | {"summary.json": ""} == tables(results) | {"summary.json": ""}


def test_the_best_point_of_an_unfinished_noisy_study_is_called_lucky(gallery, tmp_path):
    killed(gallery("noisy")[0].results, tmp_path / "early", 30)
    assert "may be a lucky draw" in reported(tmp_path / "early").warnings
    assert "lucky" not in gallery("noisy")[1].warnings


def test_a_steady_study_is_rebuilt_too(folder):
    folder.classic('algorithm="profile" profile="x" nbins="5" budget="40" schedule="steady"')
    folder.run()
    records = killed(folder.results, folder / "early", 25)
    refresh(folder / "early")
    assert summary(folder / "early")["best"]["error"] == min(record["error"] for record in records)
    assert not any("retraced" in text for text in summary(folder / "early")["warnings"])


def test_a_method_that_cannot_be_replayed_leaves_the_evaluations(gallery, tmp_path, monkeypatch):
    results = gallery("line")[0].results
    killed(results, tmp_path / "late")
    run = retrace.Search.run
    monkeypatch.setattr(retrace.Search, "run", lambda search: [run(search), 1 / 0])
    assert "could not be retraced (ZeroDivisionError" in reported(tmp_path / "late").warnings
    assert tables(tmp_path / "late") | {"summary.json": ""} == tables(results) | {"summary.json": ""}


def test_a_finished_study_needs_none_of_its_evaluations_parsed_whatever_its_files_times(gallery, tmp_path, monkeypatch):
    results = shutil.copytree(gallery("line")[0].results, tmp_path / "copy")
    for path in results.glob("*.*"):
        os.utime(path, (0, 0))
    monkeypatch.setattr(rebuild, "read_past", lambda folder: pytest.fail("it read the journal"))
    study, _ = refresh(results)
    assert [variable.name for variable in study.variables] == ["offset", "slope"]
    assert not any(path.stat().st_mtime for path in results.glob("*.*"))


@pytest.mark.parametrize("lost", ["fit.csv", "evaluations.csv"])
def test_a_lost_table_comes_back_and_the_summary_stays(gallery, tmp_path, lost):
    results = shutil.copytree(gallery("line")[0].results, tmp_path / "copy")
    before = tables(results)
    (results / lost).unlink()
    refresh(results)
    assert tables(results) == before


def test_tables_from_before_the_end_are_not_taken_for_the_final_ones(gallery, tmp_path):
    results, copy = gallery("line")[0].results, tmp_path / "copy"
    killed(results, copy, 4)
    refresh(copy)
    shutil.copy(results / "journal.jsonl", copy)  # It was killed between its last record and its tables.
    refresh(copy)
    assert summary(copy)["status"] == "finished"
    assert (copy / "evaluations.csv").read_bytes() == (results / "evaluations.csv").read_bytes()


def test_a_study_that_ends_during_the_replay_keeps_its_own_tables(gallery, tmp_path, monkeypatch):
    results, copy = gallery("line")[0].results, tmp_path / "copy"
    killed(results, copy, 4)
    write = rebuild.write_tables

    def as_the_study_ends(*arguments):
        shutil.copytree(results, copy, dirs_exist_ok=True)
        write(*arguments)

    monkeypatch.setattr(rebuild, "write_tables", as_the_study_ends)
    assert reported(copy).state.startswith("Finished")
    assert tables(copy) == tables(results)


def test_a_moved_study_finds_its_files_but_never_mixes_in_changed_data(folder, tmp_path):
    line(folder)
    folder.run()
    fit, best = (folder.results / "fit.csv").read_bytes(), folder.summary["best"]
    killed(folder.results, folder / "killed")
    moved = folder.path.rename(tmp_path / "moved")
    assert "fit-1" in reported(moved / "killed").figures
    assert (moved / "killed" / "fit.csv").read_bytes() == fit
    (moved / "data.csv").write_text((moved / "data.csv").read_text().replace("5.2", "52"))
    page = reported(moved / "killed")
    assert "data.csv has changed since the study ran" in page.warnings
    assert page.figures == ["progress", "variables"] and not (moved / "killed" / "fit.csv").exists()
    assert summary(moved / "killed")["best"] == best
    assert "fit-1" in reported(moved / "input.results").figures
    assert (moved / "input.results" / "fit.csv").read_bytes() == fit


@pytest.mark.parametrize("name", ["profile", "pse", "nsga2"])
def test_results_without_their_study_still_give_the_methods_tables(gallery, tmp_path, name):
    folder, copy = gallery(name)[0], tmp_path / "copy"
    killed(folder.results, copy)
    journal = (copy / "journal.jsonl").read_text()
    (copy / "journal.jsonl").write_text(journal.replace(str(folder.path), str(tmp_path / "gone")))
    refresh(copy)
    assert "missing from" in summary(copy)["warnings"][-1]
    assert tables(copy) | {"summary.json": ""} == tables(folder.results) | {"summary.json": ""}


def test_a_read_only_folder_gets_a_clear_error(gallery, tmp_path):
    results = shutil.copytree(gallery("single")[0].results, tmp_path / "copy")
    results.chmod(0o555)
    ordinary = [need("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []
    done = subprocess.run([*ordinary, CALIBRATE, "report", results], capture_output=True, text=True, check=False)
    results.chmod(0o755)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == f"error: {results}: cannot write the report there; copy the folder, and name the copy\n"


@pytest.mark.parametrize(
    ("journal", "message"),
    [
        (None, "run the study first"),
        (b'{"format": 1}\n{"start": "0.', "run the study first"),
        (b"\xff\x00 something else\n", "not a journal"),
        (b'{"format": 99}\n', "upgrade"),
    ],
)
def test_a_folder_without_a_study_is_refused(tmp_path, journal, message):
    if journal:
        (tmp_path / "journal.jsonl").write_bytes(journal)
    with pytest.raises(InputError, match=message):
        refresh(tmp_path)
