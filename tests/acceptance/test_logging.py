"""The log tells why a run took its path, and is silent unless it is asked for."""

import logging

import icaopt

MODEL = icaopt.Model("a*exp(-b*x)", "x")


def solve():
    return icaopt.minimax(MODEL, {"x": (0, 5)}, {"a": 1, "b": (1, 9)}, standardized=True, rng=0, progress=False)


def test_the_log_follows_a_run_and_changes_nothing(caplog, capsys):
    with caplog.at_level(logging.INFO, logger="icaopt"):
        unlogged = solve()
    assert caplog.records == []
    assert capsys.readouterr().out == ""

    with caplog.at_level(logging.DEBUG, logger="icaopt"):
        logged = solve()
    assert (logged.design, logged.elb) == (unlogged.design, unlogged.elb)
    beginnings = ["compiled:", "new population", "check at iteration 3", "worst cases:", "certified", "stopped after"]
    firsts = [next(i for i, line in enumerate(caplog.messages) if line.startswith(text)) for text in beginnings]
    assert firsts == sorted(firsts)
    assert any(f"bound {logged.elb}, ErrorBudget(prior_cubature=0.0" in line for line in caplog.messages)
