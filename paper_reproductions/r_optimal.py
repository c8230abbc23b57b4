"""Jin: R-optimal designs for logistic regression with a fixed and a random intercept (thesis, in Chinese).

The thesis stops its algorithm once the sensitivity is within 0.005 of p, so its designs hold to about 3
decimals. Its efficiency is the plain ratio of the products of variances: icaopt's to the power p. The right
values beside its misprints come from a separate dense-grid calculation.
"""

import math

import numpy as np

import icaopt
from icaopt import ICA, Design, Fedorov, Local, Model, Problem
from paper_reproductions.ledger import Ledger, panels

ONE = Model("b0 + b1*x", "x", family="binomial", link="logit")
TWO = Model("b0 + b1*x1 + b2*x2", "x1 x2", family="binomial", link="logit")
UNIT, SQUARE = {"x": (0, 1)}, {"x1": (0, 2), "x2": (0, 2)}
ENDS, NINE = Design([0, 1]), Design([(x1, x2) for x1 in range(3) for x2 in range(3)])
SOLVERS = {"ICA": ICA(), "Fedorov": Fedorov()}

# Tables 3-1 and 3-2. Slope: upper point, weight at 0, efficiency of equal weights at the ends.
ONE_FACTOR = {
    -4: (0.8, 0.6113, 0.8690), -3.5: (0.915, 0.6119, 0.9364), -3: (1, 0.6223, 0.9181), -2.5: (1, 0.6465, 0.8801),
    -2: (1, 0.6667, 0.8437), -1.5: (1, 0.6799, 0.8177), -1: (1, 0.6847, 0.8083), -0.5: (1, 0.6799, 0.8177),
    0.5: (1, 0.6465, 0.8801), 1: (1, 0.6223, 0.9181), 1.5: (1, 0.5969, 0.9504), 2: (1, 0.5731, 0.9731),
}  # fmt: skip
ONE_FACTOR_RIGHT = {-4: (0.8025, 0.8678), -3.5: (0.9171, 0.9347)}

# Table 3-3, as (x1, x2, weight); then Table 3-4 as printed, and as it should read.
TWO_FACTORS = {
    (-2, -2): ([(0, 0, 0.4718), (1.585, 0, 0.2628), (0, 1.582, 0.2634)], 0.1162, 0.1155),
    (-2, -1): ([(0, 0, 0.5042), (0, 2, 0.2292), (1.577, 0, 0.2646)], 0.1661, 0.1652),
    (-2, 1): ([(0, 0, 0.379), (2, 0, 0.1058), (1.406, 0, 0.2738), (0.5855, 2, 0.237)], 0.6012, 0.3722),
    (-2, 2): (
        [
            (0, 0, 0.4238),
            (2, 2, 0.061),
            (1.703, 2, 0.1092),
            (1.575, 0, 0.3644),
            (0, 0.2892, 0.007),
            (2, 0.4171, 0.0282),
        ],
        0.2977,
        0.2920,
    ),
    (-1, -2): ([(0, 0, 0.5042), (2, 0, 0.2292), (0, 1.577, 0.2646)], 0.1662, 0.1652),
    (-1, -1): (
        [(0, 0, 0.5142), (2, 2, 0.2148), (0, 2, 0.2148), (1.289, 2, 0.0262), (2, 1.291, 0.0272)],
        0.8985,
        0.2539,
    ),
    (-1, 1): ([(0, 0, 0.4490), (2, 0, 0.2932), (2, 2, 0.1590), (0.7161, 2, 0.0966)], 0.3018, 0.2998),
    (-1, 2): ([(0, 0, 0.4622), (2, 0, 0.2916), (2, 1.653, 0.2442)], 0.1854, 0.1843),
    (1, -2): ([(0, 0, 0.379), (2, 2, 0.1058), (0, 1.4057, 0.2738), (2, 0.5855, 0.2370)], 0.3772, 0.3722),
    (1, -1): ([(0, 0, 0.449), (0, 2, 0.2932), (2, 2, 0.159), (2, 0.7194, 0.0966)], 0.3018, 0.2998),
    (1, 1): ([(0, 0, 0.4234), (2, 0, 0.2883), (0, 2, 0.2883)], 0.1722, 0.1722),
    (1, 2): ([(0, 0, 0.4138), (2, 0, 0.2874), (0, 1.193, 0.2974)], 0.1377, 0.1371),
}
MISPRINTED_POINT = {(-2, 1): (2, 2), (-1, -1): (2, 0)}  # what the second point of the row should be
UNCONVERGED = {(-2, 2): [(0, 0, 0.4065), (0, 0.2896, 0.0316), (1.5826, 0, 0.3963), (1.7104, 2, 0.0874), (2, 2, 0.0782)]}

# Table 4-2. Slope: weight at 0.
RANDOM = {
    -2: 0.6843,
    -1.5: 0.7077,
    -1: 0.6789,
    -0.5: 0.6943,
    0.5: 0.6485,
    1: 0.6431,
    1.5: 0.6187,
    2: 0.6131,
    2.5: 0.5757,
}


def reproduce(ledger: Ledger) -> None:
    _one_factor(ledger)
    _two_factors(ledger)
    _worked_example(ledger)
    _random_intercept(ledger)


def _solve(problem: Problem, solver: ICA | Fedorov, start: Design) -> icaopt.Result:
    return problem.solve(solver=solver, initial=start, target_elb=0.99999, rng=1, progress=False)


def _one_factor(ledger: Ledger) -> None:
    figure, axes = panels(4, 3)
    coarse = "The thesis stopped before this point had settled."
    for ax, (slope, (point, weight, efficiency)) in zip(axes, ONE_FACTOR.items(), strict=True):
        problem = Problem(ONE, UNIT, Local({"b0": 1, "b1": slope}), "R")
        for name, solver in SOLVERS.items():
            result, row = _solve(problem, solver, ENDS), f"b1 = {slope}, {name}:"
            upper, ours = result.design.points[-1, 0], problem.efficiency(ENDS, result.design) ** 2
            ledger.match(f"3-1 {row} weight at 0", weight, result.design.weights[0], 1e-3)
            if slope in ONE_FACTOR_RIGHT:
                ledger.correct(f"3-1 {row} upper point", point, upper, ONE_FACTOR_RIGHT[slope][0], 1.5e-3, coarse)
                ledger.correct(f"3-2 {row} efficiency", efficiency, ours, ONE_FACTOR_RIGHT[slope][1], 1e-4, coarse)
            else:
                ledger.match(f"3-1 {row} upper point", point, upper, 1e-3)
                ledger.match(f"3-2 {row} efficiency", efficiency, ours, 1e-3)
        result.plot(ax=ax).set_title(f"b1 = {slope}")
    ledger.save(figure, "figures-3-1-to-3-3")


def _weight_near(design: Design, point: tuple[float, ...]) -> float:
    """The thesis gives points to about 0.01."""
    return float(design.weights[np.abs(design.points - point).max(axis=1) < 0.02].sum())


def _two_factors(ledger: Ledger) -> None:
    figure, axes = panels(4, 3, "3d")
    for ax, (slopes, (printed, efficiency, right)) in zip(axes, TWO_FACTORS.items(), strict=True):
        problem = Problem(TWO, SQUARE, Local({"b0": 1, "b1": slopes[0], "b2": slopes[1]}), "R")
        for name, solver in SOLVERS.items():
            result, row = _solve(problem, solver, NINE), f"{slopes}, {name}:"
            if slopes in UNCONVERGED:
                # The six candidate points lie on a conic, so a whole line of weights gives the optimal matrix.
                theirs, better = (problem.value(_design(rows)) for rows in (printed, UNCONVERGED[slopes]))
                reason = "The row has not converged. Its optimal weights are not unique, so values are compared."
                ledger.correct(f"3-3 {row} log of the product", theirs, result.value, better, 1e-4, reason)
            for i, (x1, x2, weight) in enumerate([] if slopes in UNCONVERGED else printed):
                item = f"3-3 {row} weight at ({x1}, {x2})"
                if i == 1 and slopes in MISPRINTED_POINT:
                    ours = _weight_near(result.design, MISPRINTED_POINT[slopes])
                    ledger.correct(
                        item, weight, ours, weight, 5e-3, f"A misprint: this point is {MISPRINTED_POINT[slopes]}."
                    )
                else:  # the printed weights are truncated, and sum to as little as 0.9956
                    ledger.match(item, weight, _weight_near(result.design, (x1, x2)), 5e-3)
            ours = problem.efficiency(NINE, result.design) ** 3
            if efficiency == right:
                ledger.match(f"3-4 {row} efficiency", efficiency, ours, 1e-4)
            else:
                cause = "has a misprinted point" if slopes in MISPRINTED_POINT else "has weights that do not sum to 1"
                ledger.correct(f"3-4 {row} efficiency", efficiency, ours, right, 1e-4, f"Its reference design {cause}.")
        result.plot("surface", ax=ax).set_title(f"(b1, b2) = {slopes}")
    ledger.save(figure, "figures-3-4-and-3-5")


def _design(rows: list[tuple[float, float, float]]) -> Design:
    return Design([row[:2] for row in rows], [row[2] for row in rows])


def _worked_example(ledger: Ledger) -> None:
    """Chapter 4 only shifts the intercept by one normal draw; this is the draw of its worked example."""
    problem = Problem(ONE, UNIT, Local({"b0": 1 - 0.3943645, "b1": 1}), "R")
    equal, theirs = (math.exp(problem.value(design)) for design in (ENDS, Design([0, 1], [0.6431, 0.3569])))
    ledger.match("chapter 4: product for equal weights", 202.4441, equal, 1e-4)
    ledger.match("chapter 4: product for its design", 183.3399, theirs, 1e-4)
    ledger.match("chapter 4: efficiency", 0.9056, theirs / equal, 1e-4)
    other = "Its design was found under another draw of the intercept than the one that it is scored with."
    for name, solver in SOLVERS.items():
        result = _solve(problem, solver, ENDS)
        ledger.correct(f"chapter 4, {name}: least product", 183.3399, math.exp(result.value), 183.1829, 1e-3, other)
        ledger.correct(f"chapter 4, {name}: weight at 0", 0.6431, result.design.weights[0], 0.6313, 1e-3, other)


def _random_intercept(ledger: Ledger) -> None:
    """Table 4-2's slopes under the quasi-information that the thesis derives, for clusters of 20."""
    model = ONE.random_intercept("b0", variance=1, cluster_size=20)
    reason = (
        "Table 4-2 shifts the intercept by an unseeded draw, and cannot be rerun. Ours is for a random intercept of "
        "variance 1 in clusters of 20, and is checked against the explicit matrix V."
    )
    figure, axes = panels(3, 3)
    for ax, (slope, weight) in zip(axes, RANDOM.items(), strict=True):
        result = icaopt.locally(model, UNIT, {"b0": 1, "b1": slope}, criterion="R", rng=1, progress=False)
        ledger.correct(
            f"4-2 b1 = {slope}: weight at 0", weight, result.design.weights[0], _explicit_weight(slope), 1e-3, reason
        )
        ledger.correct(f"4-2 b1 = {slope}: bound", None, result.elb, 1, 1e-4, reason)
        result.plot(ax=ax).set_title(f"b1 = {slope}")
    ledger.save(figure, "figures-4-1-and-4-2")


def _explicit_weight(slope: float) -> float:
    """The best weight at 0 among designs on the two ends, from FᵀV⁻¹F as it stands."""
    rows, weights = np.array([[1, 0], [1, 1]]), np.arange(1, 2000) / 2000
    chance = 1 / (1 + np.exp(-rows @ [1, slope]))
    variances = [np.diag(1 / (20 * np.array([w, 1 - w]) * chance * (1 - chance))) + 1 for w in weights]
    return float(
        weights[np.argmin([np.diag(np.linalg.inv(rows.T @ np.linalg.solve(v, rows))).prod() for v in variances])]
    )
