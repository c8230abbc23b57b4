"""Talebi and Poursina: An efficient Bayesian optimal design for logistic model.

Values are −E log det(M*/N). The right values come from a separate dense-grid calculation. `procedure` follows
the paper's appendix, which is a heuristic: it scores a new point as if it had all N observations.
"""

import numpy as np

import icaopt
from icaopt import Bayes, Design, Problem, models
from paper_reproductions.ledger import Ledger, panels

SPACE = {"x": (-2, 2)}
# Half the range of α, and N: Table 1's points and weights; the value of that design, and the best one known.
TABLE_1 = {
    (0.3, 20): ([-0.302030, 0.001892, 0.303772], [0.331710, 0.338745, 0.329545], 3.787332, 3.770125),
    (0.3, 30): ([-0.303423, 0.001918, 0.305023], [0.339688, 0.323125, 0.337187], 3.675684, 3.667889),
    (0.3, 50): ([-0.304707, 0.000359, 0.305045], [0.348071, 0.304451, 0.347478], 3.574186, 3.571498),
    (0.3, 100): ([-0.304125, 0.002364, 0.305883], [0.359719, 0.283901, 0.356379], 3.485668, 3.484232),
    (0.3, 500): ([-0.304470, 0.000701, 0.30480], [0.369974, 0.261762, 0.368263], 3.402157, 3.402135),
    (1, 30): (
        [-1.002146, -0.572535, -0.200061, 0.199814, 0.571691, 1.000052],
        [0.104915, 0.187143, 0.206798, 0.206798, 0.187143, 0.104915],
        5.395012,
        5.331119,
    ),
    (1, 50): (
        [-0.999922, -0.571696, -0.199901, 0.199980, 0.571866, 1.000204],
        [0.105327, 0.184162, 0.210511, 0.210511, 0.184162, 0.105327],
        5.163909,
        5.117321,
    ),
    (1, 100): (
        [-0.999755, -0.572059, -0.200004, 0.199756, 0.571680, 0.999190],
        [0.105541, 0.181662, 0.212796, 0.212511, 0.181948, 0.105541],
        4.957682,
        4.926271,
    ),
    (1, 500): (
        [-0.977763, -0.564107, -0.199571, 0.199967, 0.564395, 0.977897],
        [0.109254, 0.176807, 0.213939, 0.213939, 0.176807, 0.109254],
        4.712059,
        4.706601,
    ),
}
# N: for the usual design and then the paper's, the variances of α and of β, and the counts in 10,000 of
# estimates of α and of β within the prior's range.
TABLE_2 = {
    30: ((0.4451, 1461.9, 9695, 3310), (0.3715, 1390.2, 9590, 3051)),
    50: ((0.328, 773.0172, 9747, 3333), (0.3068, 701.67, 9612, 3169)),
    60: ((0.3232, 583.563, 9795, 3593), (0.3017, 556.36, 9742, 3555)),
    80: ((0.3202, 363.273, 9780, 3737), (0.2989, 343.54, 9722, 3715)),
    100: ((0.3203, 279.1251, 9784, 4232), (0.297, 256.45, 9740, 4138)),
}


def reproduce(ledger: Ledger) -> None:
    _table_1(ledger)
    _figure_1(ledger)
    _figure_2(ledger)
    _tables_2_and_3(ledger)


def prior(half: float) -> dict[str, tuple[float, float]]:
    return {"a": (-half, half), "b": (6, 8)}


# fmt: on
def _information(x: np.ndarray, counts: np.ndarray, half: float) -> np.ndarray:
    """M* of each point's observations, as (point, node, 2, 2), on the appendix's midpoint rule."""
    a, b = np.meshgrid(half * (np.arange(40) - 19.5) / 20, 6 + (np.arange(4) + 0.5) / 2)
    distance, b, n = x[:, None] - a.ravel(), b.ravel(), counts[:, None]
    spread = 1 / (2 + 2 * np.cosh(b * distance))  # p(1 − p)
    weight = n * spread / (1 + (1 - 4 * spread) / (4 * np.maximum(n - 1, 1e-12) * spread))
    rows = np.stack(np.broadcast_arrays(-b, distance), axis=-1)
    return weight[..., None, None] * rows[..., None] * rows[..., None, :]


GRID = np.linspace(-2, 2, 801)


def _d(single: np.ndarray, points: np.ndarray, weights: np.ndarray, half: float, total: int) -> np.ndarray:
    """The paper's d(ξ, x) on the grid."""
    inverse = np.linalg.inv(_information(points, total * weights, half).sum(axis=0))
    return single.reshape(len(single), -1) @ inverse.ravel() / len(inverse) - 2


def procedure(half: float, total: int, steps: int = 2000) -> Design:
    """Add the peak of d with weight 1/(n + 1); merge points within 0.1, and weights below 0.07 into the nearest."""
    single = _information(GRID, np.full(len(GRID), total), half)
    points, weights = np.array([-2.0, 2.0]), np.array([0.5, 0.5])
    for n in range(1, steps + 1):
        peak = GRID[_d(single, points, weights, half, total).argmax()]
        points, weights = np.append(points, peak), np.append(weights * n / (n + 1), 1 / (n + 1))
        while len(points) > 2:
            gaps = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
            i = len(points) - 1 if gaps[-1].min() < 0.1 else weights.argmin()
            if gaps[i].min() >= 0.1 and weights[i] >= 0.07:
                break
            j = gaps[i].argmin()
            points[j] = np.average(points[[i, j]], weights=weights[[i, j]])
            weights[j] += weights[i]
            points, weights = np.delete(points, i), np.delete(weights, i)
    return Design(points, weights)


def _table_1(ledger: Ledger) -> None:
    table: list[list[object]] = [["half range", "N", "design", "value", "points", "weights"]]
    heuristic = (
        "The procedure's first steps fix its number of points, and the appendix leaves their grid open. Here it ends "
        "with five points, not six, and a value between the published one and the best."
    )
    better = "Table 1 does not minimise its own criterion; ours must be as good as the best design known."
    for (half, total), (points, weights, value, best) in TABLE_1.items():
        problem, row = (
            Problem(models.logistic().small_sample(total), SPACE, Bayes(prior(half))),
            f"1: ±{half}, N = {total}:",
        )
        designs = {"published": Design(points, weights), "procedure": procedure(half, total)}
        designs["icaopt"] = problem.solve(rng=1, progress=False).design
        values = {name: problem.value(design) for name, design in designs.items()}
        ledger.match(f"{row} value of its design", value, values["published"], 1e-5)
        if half == 1:
            ledger.differ(f"{row} value by its procedure", value, values["procedure"], (best, value), heuristic)
        else:  # to a fifth of the distance at which it merges points
            ours = [*designs["procedure"].points[:, 0], *designs["procedure"].weights]
            for i, (theirs, found) in enumerate(zip([*points, *weights], ours, strict=True)):
                ledger.match(
                    f"{row} {'point' if i < 3 else 'weight'} {i % 3 + 1} by its procedure", theirs, found, 0.02
                )
        ledger.differ(
            f"{row} value of ours, {len(designs['icaopt'])} points",
            value,
            values["icaopt"],
            (best - 0.05, best + 1e-6),
            better,
        )
        table += [
            [half, total, name, values[name], d.points[:, 0].round(6).tolist(), d.weights.round(6).tolist()]
            for name, d in designs.items()
        ]
    ledger.write("table-1", table)


def _figure_1(ledger: Ledger) -> None:
    """Both integrands for Chaloner and Larntz's three points at N = 30, over α at β = 7."""
    design = icaopt.bayes(models.logistic(), SPACE, prior(0.3), rng=1).design
    alphas, both = np.linspace(-0.3, 0.3, 61), (models.logistic(), models.logistic().small_sample(30))
    usual, small = ([np.linalg.slogdet(30 * m.information(design, {"a": a, "b": 7}))[1] for a in alphas] for m in both)
    figure, (left, right) = panels(1, 2)
    left.plot(alphas, usual, "--", label="log det M")
    left.plot(alphas, small, label="log det M*")
    left.set(xlabel="α", title="(a)")
    left.legend(frameon=False)
    right.plot(alphas, np.subtract(small, usual))
    right.set(xlabel="α", ylabel="log det M* − log det M", title="(b)")
    ledger.save(figure, "figure-1")
    reason = "The text has the difference vanish at α = 0, but there only the middle point has p = 1/2."
    # In closed form: the outer points have p = 0.896 and 11.05 trials, so their information shrinks by 1.168.
    ledger.correct("figure 1: difference at α = 0", 0, small[30] - usual[30], -0.231, 0.005, reason)


def _figure_2(ledger: Ledger) -> None:
    figure, axes = panels(1, 2)
    for ax, (half, total) in zip(axes, [(1, 500), (0.3, 35)], strict=True):
        design = procedure(half, total)
        values = _d(
            _information(GRID, np.full(len(GRID), total), half), design.points[:, 0], design.weights, half, total
        )
        ax.plot(GRID, values)
        ax.axhline(0, color="0.45", linewidth=0.8, linestyle="--")
        ax.plot(design.points[:, 0], np.interp(design.points[:, 0], GRID, values), "o")
        ax.set(xlabel="x", ylabel="d(ξ, x)", title=f"α within ±{half}, N = {total}")
    ledger.save(figure, "figure-2")


def _tables_2_and_3(ledger: Ledger) -> None:
    """The paper's variances of α are near the prior's 1/3, so they are spreads of estimates, not errors; those of
    β cannot come from a mode inside [6, 8]. So the comparison uses maximum likelihood without the failed fits, and
    the table written beside it adds the posterior mode and the errors proper.
    """
    usual = icaopt.bayes(models.logistic(), SPACE, prior(1), rng=1).design
    table: list[list[object]] = [
        ["N", "design", "estimator", "failed", "V(α)", "V(β)", "C(α)", "C(β)", "MSE(α)", "MSE(β)"]
    ]
    reason = "The simulation is under-specified. Read as maximum likelihood, without the fits that fail by separation."
    fair = "The product of the mean squared errors, the usual design's over this one's; above 1 favours this one."
    noise = 4 / np.sqrt(ledger.replicates)
    for total, published in TABLE_2.items():
        nearest = min((30, 50, 100), key=lambda n: abs(n - total))  # Table 1 has no design for 60 or 80
        ours = icaopt.bayes(models.logistic().small_sample(total), SPACE, prior(1), rng=1, progress=False).design
        found, fits, errors = {}, {}, {}
        for name, design in {"usual": usual, "paper's": Design(*TABLE_1[1, nearest][:2]), "icaopt": ours}.items():
            for estimator in ("posterior mode", "maximum likelihood"):
                study = icaopt.simulate(
                    models.logistic(),
                    design,
                    total,
                    prior=prior(1),
                    estimator=estimator,
                    replicates=ledger.replicates,
                    rng=total,
                )
                estimates, truths = study.estimates[~study.failed], study.truths[~study.failed]
                inside = 10_000 * (np.abs(estimates - [0, 7]) <= 1).sum(axis=0) / ledger.replicates
                found[name] = np.array([*estimates.var(axis=0), *inside])
                fits[name] = 10_000 * (1 - study.failed.mean())
                errors.setdefault(name, np.square(estimates - truths).mean(axis=0).prod())
                table.append(
                    [
                        total,
                        name,
                        estimator,
                        study.failed.mean(),
                        *found[name],
                        *np.square(estimates - truths).mean(axis=0),
                    ]
                )
        for name in found:  # the posterior mode never fails, and its errors are the fairer comparison
            ratio = errors["usual"] / errors[name]
            if name != "usual":
                ledger.differ(
                    f"3: N = {total}: V of the posterior mode's errors, {name}", None, ratio, (0.8, 1.25), fair
                )
        for name, figures in zip(("usual", "paper's"), published, strict=True):
            # α spreads about as its prior does, and mostly stays in range; β has an sd near 2, so a third does.
            ranges = [(0.2, 0.45), (1, 10), (0.85 * fits[name], fits[name]), (0.2 * fits[name], 0.7 * fits[name])]
            for label, theirs, value, right in zip(
                ("V(α)", "V(β)", "C(α)", "C(β)"), figures, found[name], ranges, strict=True
            ):
                ledger.differ(f"2: N = {total}, {name}: {label}", theirs, value, right, reason)
        for label, theirs, value in zip(
            ("V", "C"), _ratios(*np.array(published)), _ratios(found["usual"], found["paper's"]), strict=True
        ):
            ledger.differ(f"3: N = {total}: {label}", theirs, value, (0.5 - noise, 2 + noise), reason)
    ledger.write("tables-2-and-3", table)


def _ratios(usual: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """The paper's V and C; above 1 they favour its design."""
    return float((usual[:2] / theirs[:2]).prod()), float(theirs[2:].sum() / usual[2:].sum())
