import pytest

import platoon_env as pe
from platoon_env.cli import COMMANDS, output

TRAIN = "train", "q-learning", "--steps", "1000", "--out", "out"


def test_a_second_command_on_one_folder_is_refused_before_it_trains(platoon, tmp_path, monkeypatch):
    with output.output_folder(tmp_path / "out", "runs", []), monkeypatch.context() as patch:
        patch.setattr("platoon_env.cli.train.train", lambda *_, **__: pytest.fail("it trained"))
        status, _, error = platoon(*TRAIN)
    assert status == 2 and "choose another --out" in error
    assert platoon(*TRAIN)[0] == 0
    assert {file.name for file in (tmp_path / "out").iterdir()} == {"q-learning.json", "train.png"}


def test_on_a_full_disk_the_grade_is_still_printed(platoon, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    status, printed, error = platoon(*TRAIN)
    assert status != 0 and "No space" in error and "exact cost" in printed


@pytest.mark.parametrize("is_terminal", [True, False])
def test_train_shows_progress_only_in_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    pe.train("q-learning", pe.Station(), steps=1000)
    assert ("q-learning" in capsys.readouterr().err) == is_terminal


def test_help_lists_every_command_with_the_main_job_first(platoon):
    listed = [line.split()[0] for line in platoon()[1].splitlines() if line.startswith("  ")]
    assert listed[:3] == ["train", "solve", "evaluate"] and set(COMMANDS) <= set(listed)
