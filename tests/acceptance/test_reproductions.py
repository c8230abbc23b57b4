import pytest

from paper_reproductions import __main__ as command
from paper_reproductions import icaod


@pytest.mark.parametrize("source", command.SOURCES)
def test_no_row_fails(source, tmp_path, capsys):
    assert command.main([source, "--output", str(tmp_path), "--replicates", "1000"]) == 0, capsys.readouterr().out
    assert (tmp_path / f"{source}-comparison.csv").exists()
    assert list(tmp_path.glob("*.png"))


def test_a_mismatch_gives_a_failing_exit(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(icaod, "HOURS", {"x": (0, 6.5)})
    assert command.main(["icaod", "--output", str(tmp_path)]) == 1
    assert "  FAILS" in capsys.readouterr().out
