"""Masoudi, Holling, Wong and Kim: ICAOD, an R package for finding optimal designs (The R Journal).

Values are printed there to 7 digits, so they must agree to 1e-5. The paper's designs are iterates of a
random search, so points must agree to 0.05% of the range and weights to the 3 printed decimals.
"""

import icaopt
from icaopt import ICA, Design, Levels, Model, Result, criteria
from paper_reproductions.ledger import Ledger, panels

LOGISTIC = Model("exp(b0 + b1*x) / (1 + exp(b0 + b1*x))", "x", family="binomial")
EMAX = Model("b1 + (b2 - b1) * x^b4 / (x^b4 + b3^b4)", "x", "b1 b2 b3 b4")
TWO_PL = Model("1 / (1 + exp(-b*(x - a)))", "x", "a b", family="binomial")
HOURS, DOSES, UNIT = {"x": (0, 6)}, {"x": (0.001, 1000)}, {"x": (-1, 1)}
QUIET = {"rng": 1, "progress": False}


def reproduce(ledger: Ledger) -> None:
    _local_logistic(ledger)
    _minimax_logistic(ledger)
    _sigmoid_emax(ledger)
    _c_optimal(ledger)


def _compare(
    ledger: Ledger, name: str, result: Result, value: float, design: list[tuple[float, float]], span: float
) -> None:
    ledger.match(f"{name} value", value, result.value, 1e-5)
    ledger.match(f"{name} number of points", len(design), len(result.design), 0)
    found = zip(result.design.points[:, 0], result.design.weights, strict=True)
    for i, ((point, weight), (our_point, our_weight)) in enumerate(zip(design, found, strict=False), 1):
        ledger.match(f"{name} point {i}", point, our_point, 5e-4 * span)
        ledger.match(f"{name} weight {i}", weight, our_weight, 1e-3)


def _figure(ledger: Ledger, number: int, **results: Result | icaopt.Certificate) -> None:
    figure, axes = panels(1, 2)
    for ax, letter, (name, result) in zip(axes, "ab", results.items(), strict=True):
        result.plot(ax=ax).set_title(f"({letter}) {name}. {ax.get_title()}", fontsize="medium")
    ledger.save(figure, f"figure-{number}")


def _local_logistic(ledger: Ledger) -> None:
    theta = {"b0": -4, "b1": 1.3333}
    log1 = icaopt.locally(LOGISTIC, HOURS, theta, k=2, **QUIET)
    _compare(ledger, "log1", log1, 3.568679, [(1.84248, 0.5), (4.15765, 0.5)], 6)
    ledger.match("log1 bound", 0.9999973, log1.elb, 1e-4)
    ledger.match("leff", 0.7778719, log1.problem.efficiency(Design(range(7)), log1.design), 1e-5)

    # The paper's own algorithm and stopping rule.
    log2 = icaopt.locally(
        LOGISTIC, HOURS, theta, k=2, target_elb=0.99, solver=ICA(polish=False, max_iter=40, check_every=20), **QUIET
    )
    ledger.match("log2 value", 3.56868, log2.value, 1e-4)  # an early iterate of another random stream
    ledger.match("log2 iterations", 20, len(log2.history), 0)

    log3 = icaopt.locally(LOGISTIC, {"x": Levels([1, 2, 3])}, theta, **QUIET)
    _compare(ledger, "log3", log3, 4.187342, [(1, 0.5), (3, 0.5)], 6)
    on_interval = log1.problem.verify(log3.design)
    ledger.match("log3 largest sensitivity on [0, 6]", 2.558775, on_interval.max_sensitivity, 1e-5)
    ledger.match("log3 bound on [0, 6]", 0.4387143, on_interval.elb, 1e-5)
    _figure(ledger, 1, log1=log1, log3=on_interval)


def _minimax_logistic(ledger: Ledger) -> None:
    box = {"b0": (-6, -2), "b1": (0.5, 2)}
    log4, log5, free = (icaopt.minimax(LOGISTIC, HOURS, box, k=k, **QUIET) for k in (2, 3, None))
    _compare(ledger, "log4", log4, 7.782754, [(0.76354, 0.5), (4.89579, 0.5)], 6)
    loose = "The published bound is valid but loose; the design's true efficiency is 0.5923."
    ledger.differ("log4 bound", 0.08354392, log4.elb, (0.31, 0.5923), loose)

    published = Design([1.026997, 2.206648, 5.999927], [0.1135038, 0.3915064, 0.4949898])
    ledger.match("log5 value of the published design", 6.736338, log5.problem.value(published), 1e-5)
    early = "The published run stopped early. The best three points give 6.736178, and the optimum has four."
    ledger.correct("log5 value", 6.736338, log5.value, 6.736178, 1e-5, early)
    ledger.differ("log5 bound", 0.9936924, log5.elb, (0.9989, 0.99959), early)
    ledger.correct("log5 value with any number of points", None, free.value, 6.735345, 1e-5, early)
    iterate = "The printed figure is against an early iterate; the text goes on with that against the final design."
    uniform = log5.problem.efficiency(Design(range(7)), published)
    ledger.correct("meff as printed", 0.7459795, uniform, 0.7409, 1e-4, iterate)
    ledger.match("meff in the text", 0.74089, uniform, 1e-5)
    _figure(ledger, 2, log4=log4, log5=log5)


def _sigmoid_emax(ledger: Ledger) -> None:
    prior = {"b1": (4, 8), "b2": (11, 15), "b3": (100, 130), "b4": (5, 9)}
    sig1 = icaopt.bayes(EMAX, DOSES, prior, k=5, **QUIET)
    design = [(0.18055, 0.243), (94.60188, 0.194), (113.69639, 0.116), (138.35096, 0.203), (1000, 0.244)]
    _compare(ledger, "sig1", sig1, 12.72082, design, 1000)
    ledger.match("sig1 bound", 0.9999998, sig1.elb, 1e-4)
    ledger.match("beff", 0.3063289, sig1.problem.efficiency(Design([0.001, *range(100, 1001, 100)]), sig1.design), 1e-5)

    thetas = {
        "b1": [4, 5, 6, 8, 12],
        "b2": [11, 12, 13, 15, 30],
        "b3": [100, 110, 120, 130, 160],
        "b4": [5, 6, 7, 9, 13],
    }
    sig2 = icaopt.robust(EMAX, DOSES, thetas, k=6, **QUIET)
    design = [
        (0.0498, 0.2),
        (86.42158, 0.132),
        (112.70988, 0.155),
        (143.72485, 0.186),
        (170.57227, 0.098),
        (1000, 0.229),
    ]
    _compare(ledger, "sig2", sig2, 12.21398, design, 1000)
    ledger.match("sig2 bound", 0.9999999, sig2.elb, 1e-4)
    _figure(ledger, 3, sig1=sig1, sig2=sig2)


def _c_optimal(ledger: Ledger) -> None:
    ed95 = criteria.C("a + log(19)/b")
    local = icaopt.locally(TWO_PL, UNIT, {"a": 0, "b": 7}, criterion=ed95, k=2, **QUIET)
    _compare(ledger, "twoPL1", local, 0.4028266, [(-0.34277, 0.093), (0.34277, 0.907)], 2)
    ledger.match("twoPL1 bound", 1, local.elb, 1e-4)

    bayes = icaopt.bayes(TWO_PL, UNIT, {"a": (-0.3, 0.3), "b": (6, 8)}, criterion=ed95, k=3, **QUIET)
    _compare(ledger, "twoPL2", bayes, 0.6252608, [(-0.37252, 0.026), (0.02002, 0.219), (0.42576, 0.755)], 2)
    published = bayes.problem.verify(Design([-0.3725188, 0.02002258, 0.4257626], [0.02640997, 0.2186892, 0.7549009]))
    ledger.match("twoPL2 largest sensitivity of the published design", 0.0003369562, published.max_sensitivity, 1e-5)
    formula = "The paper applies the bound for D, p/(p + max c), to the c-criterion; the valid one is 0.99946."
    ledger.correct("twoPL2 bound of the published design", 0.9998316, published.elb, 0.99946, 2e-5, formula)
    _figure(ledger, 4, twoPL1=local, twoPL2=bayes)
