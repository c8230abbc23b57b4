"""Programs written against release 1 keep working, and its files open whole."""

import json

import pytest

import icaopt
from tests.acceptance.test_key_order import in_format_1
from tests.release_1 import check

SAVED = sorted((check.HERE / "saved").glob("*.json"))


def test_the_public_names_keep_their_arguments():
    assert list(check.broken_names()) == []


def test_a_lost_name_or_argument_is_noticed(monkeypatch):
    monkeypatch.delattr(icaopt.Design, "run_sheet")
    monkeypatch.setattr(icaopt, "locally", lambda model, space, guess: None)
    broken = list(check.broken_names())
    assert "icaopt:Design.run_sheet is gone" in broken
    assert "icaopt:locally lost theta" in broken


def test_the_saved_files_open_whole():
    assert len(SAVED) == 17
    assert list(check.broken_files()) == []


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_saving_a_file_again_writes_the_same_keys_and_values(path, tmp_path):
    # Without its Python function, a problem is written back as it was read.
    icaopt.load(path).save(tmp_path / "again.json")
    again = in_format_1(json.loads((tmp_path / "again.json").read_text()))
    assert again["certificate"].pop("readings") == []
    assert "proved" not in again["certificate"].pop("evidence", {}).values()
    again["certificate"].pop("evidence_remark", None)
    assert again == json.loads(path.read_text())
