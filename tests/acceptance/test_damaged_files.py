"""A file that cannot be read is refused with the cause and the line."""

import copy
import json
import re
import warnings

import pytest

import icaopt
from tests.cases import DATA
from tests.release_1 import check

TEXT = (DATA / "format-1.json").read_text()


def refusal(content, tmp_path):
    (tmp_path / "r.json").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError, match="is damaged") as caught:
        icaopt.load(tmp_path / "r.json")
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"parts": [],', '"parts": [],,', "comma too many at line 7, column 14"),
        ('"parts": []', '"parts": [1,]', "trailing comma at line 7, column 13"),
        ("]\n}", "],\n}", "trailing comma at line 10"),
        ('"parts": [],', '"parts": []', "line 8, column 2 .* where a comma"),
        ('"parts": [],', '"parts": [], // none', "comment at line 7"),
        ('"parts"', "'parts'", "quotation mark ' at line 7"),
        ('"parts"', "“parts”", "quotation mark “ at line 7"),
        ('"parts"', "parts", "line 7, column 2 .* a key in double quotes"),
        ('"converged": false', '"converged": False', "line 5, column 15 it has 'False.* a value"),
        ('"target": 0.9999', '"target": 0,9999', "decimal comma at line 9"),
        ("No better", "No\nbetter", "line break .* line 6"),
        ("No better", r"C:\data", "backslash at line 6"),
        ("]\n}", "]\n}\n{}", "more text follows .* line 12"),
        ('"k": 3', '"k": ' + "9" * 5000, "line 9.* too long"),
        ('"parts": [],', '"parts": [],\n"converged": true,', "'converged' appears twice, at line 5.* line 8"),
        ('"b1": [0.5, 2.0]', '"b1": [0.5, 2.0], "b1": 1', "'b1' appears twice, at line 8"),
        ('"converged": false', '"converged": "no"', "'converged' must be true or false.*line 5"),
        ('"version": 1', '"version": "1"', "'version' must be a whole number.*line 3"),
        ('"k": 3', '"k": 2.5', r"'k' must be a whole number.*search\.k, at line 9"),
        ('"iteration": 2,', '"iteration": null,', r"history\[1\]\.iteration, at line 10"),
        ('"value_error": 0.0, ', "", "'value_error' is missing from the certificate.*line 4"),
        ('"peak"', '"peek"', "key 'peek'.*Did you mean 'peak'.*line 4"),
        ('"measure": [0.0, ', '"measure": [', "one number for each worst case.*line 4"),
        ('"x": [0.0, 6.0]', '"x": [6.0, 0.0]', r"is reversed.*problem\.space, at line 8"),
        ('"x": [0.0, 6.0]', '"x": [0.0, 5.0]', r"outside the space.*certificate\.design, at line 4"),
        ('"predictors": ["x"], ', "", "'predictors' is missing.*line 8"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_in_editing(old, new, message, tmp_path):
    assert re.search(message, refusal(TEXT.replace(old, new), tmp_path), re.DOTALL)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_code_page_is_not_guessed(line_end, tmp_path):
    content = TEXT.replace("No better", "Zoë").replace("\n", line_end).encode("cp1252")
    assert re.search("not UTF-8.*0xEB at line 6, column 16", refusal(content, tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_is_cut_anywhere_is_called_truncated(encoding, tmp_path):
    content = (check.HERE / "saved" / "space.json").read_text().encode(encoding)
    for length in range(4, 1400):
        assert "truncated" in refusal(content[:length], tmp_path), length


def test_whole_numbers_may_be_written_with_a_point(tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(TEXT, parse_int=float)))
    icaopt.load(tmp_path / "r.json").save(tmp_path / "from floats.json")
    icaopt.load(DATA / "format-1.json").save(tmp_path / "from integers.json")
    assert (tmp_path / "from floats.json").read_text() == (tmp_path / "from integers.json").read_text()


def places(value, place=()):
    """Of each entry, but only the first two of any list."""
    for key in value if isinstance(value, dict) else range(min(len(value), 2)) if isinstance(value, list) else ():
        yield (*place, key)
        yield from places(value[key], (*place, key))


@pytest.mark.parametrize("name", ["space", "joint", "minimax"])
def test_an_entry_of_any_wrong_kind_is_refused_in_plain_words(name, tmp_path):
    document = json.loads((check.HERE / "saved" / f"{name}.json").read_text())
    document["history"] = document["history"][:1]
    for *parents, key in list(places(document))[1:]:
        for wrong in ([[{}]], {"a": [None]}):
            edited = entry = copy.deepcopy(document)
            for parent in parents:
                entry = entry[parent]
            entry[key] = wrong
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", icaopt.InputWarning)
                message = refusal(json.dumps(edited, indent=1), tmp_path)
            assert re.search(r"line \d+, column \d+", message), message
            assert not re.search("object has no|not subscriptable|unhashable|positional|not iterable", message)
