"""Generated systems of differential equations, each with a closed form that knows nothing of icaopt.

A closed form takes complex parameters, for derivatives by complex steps, and chooses its branches by real parts.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import icaopt
from icaopt import Dose, Levels, Local, Model, Problem, Robust

VALUE_AGREEMENT = 1e-5
BOUND_ROUNDING = 1e-7


class System(NamedTuple):
    rates: dict
    doses: list
    observed: str
    theta: dict
    span: float
    mean: Callable  # (t, u, parameters by name) -> the observed state; u is the second predictor, if there is one
    events: Callable  # (u, parameters by name) -> the times at which it bends or jumps
    first_seen: float = 0.0  # from when on it is above 0
    second: object = None  # the range or the levels of u
    initial: dict = {}  # noqa: RUF012


def uniform_in_logs(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def later(t, time):
    return np.real(t) > np.real(time)


# ---- Linear systems: the response to a unit bolus is Σ cᵢ·exp(−λᵢ·t), and doses add up


def chain(rng, span):
    """A first-order chain of up to three states; Bateman's formula."""
    n = int(rng.integers(1, 4))
    constants = uniform_in_logs(rng, 2, 15) / span * np.cumprod([1, *rng.uniform(2, 6, n - 1)])[::-1]
    if n > 1 and rng.random() < 0.2:
        constants[0] *= 10 ** rng.uniform(2, 7)
    rates = {f"y{i}": (f"k{i - 1}*y{i - 1}" if i else "") + f" - k{i}*y{i}" for i in range(n)}

    def modes(p):
        k = [p[f"k{i}"] for i in range(n)]
        return [(np.prod(k[:-1]) / np.prod([k[j] - k[i] for j in range(n) if j != i]), k[i]) for i in range(n)]

    return rates, f"y{n - 1}", {f"k{i}": float(f"{k:.3g}") for i, k in enumerate(constants)}, modes


def exchange(rng, span):
    """Two compartments."""
    rates = {"y0": "k21*y1 - (k12 + k10)*y0", "y1": "k12*y0 - k21*y1"}

    def modes(p):
        total = p["k12"] + p["k21"] + p["k10"]
        fast = (total + np.sqrt(total**2 - 4 * p["k21"] * p["k10"])) / 2
        slow = p["k21"] * p["k10"] / fast
        return [((fast - p["k21"]) / (fast - slow), fast), ((p["k21"] - slow) / (fast - slow), slow)]

    return rates, "y0", {name: uniform_in_logs(rng, 5, 40) / span for name in ("k12", "k21", "k10")}, modes


def linear(rng):
    span = float(rng.choice([1, 24, 72, 672, 1e4]))
    rates, observed, theta, modes = (exchange if rng.random() < 0.25 else chain)(rng, span)
    count = int(rng.choice([1, 1, 2, 3, 7]))
    every = float(f"{span / (count + rng.uniform(0.2, 2)):.2g}")
    is_steady, lag_is_estimated, infuses = rng.random() < 0.25, rng.random() < 0.35, rng.random() < 0.55
    lag = float(f"{every * rng.uniform(0.02, 0.3):.2g}") if lag_is_estimated or rng.random() < 0.2 else 0.0
    length = float(f"{every * uniform_in_logs(rng, 0.002, 0.6):.2g}")
    role = rng.choice(["known", "estimated", "designed"], p=[0.5, 0.3, 0.2]) if infuses else "known"
    theta |= {"F": 80.0} | ({"lag": lag} if lag_is_estimated else {}) | ({"D": length} if role == "estimated" else {})
    if lag_is_estimated and not infuses and observed == "y0":  # the lag and the amount cannot be told apart
        del theta["F"]
    amount, at = "F" if "F" in theta else 80.0, "lag" if lag_is_estimated else lag
    duration = {"known": length, "estimated": "D", "designed": "u"}[role] if infuses else None

    if infuses and not is_steady and rng.random() < 0.4:  # the same regimen, written into the rates
        window = f"(t >= {at})*(t < {at} + {count * every})*((t - {at}) % {every} < {duration})"
        rates["y0"], doses = f"{rates['y0']} + {amount}/{duration}*{window}", []
    else:
        doses = [Dose("y0", amount, at, duration=duration, every=every, count=count, steady_state=bool(is_steady))]
    if rng.random() < 0.4:  # a state that has no effect, but rules out the exact method
        rates["idle"] = "1 - idle^2"

    def regimen(u, p):
        return p.get("lag", lag), {"known": length, "estimated": p.get("D"), "designed": u}[role] if infuses else 0.0

    def mean(t, u, p):
        first, duration = regimen(u, p)
        total = 0
        for weight, rate in modes(p):

            def one_dose(time, rate=rate):
                since = np.where(later(t, time), t - time, 0)
                if not infuses:
                    return later(t, time) * np.exp(-rate * since)
                given = np.where(later(since, duration), duration, since)
                return -np.expm1(-rate * given) / (rate * duration) * np.exp(-rate * (since - given))

            total = total + weight * sum(one_dose(first + i * every) for i in range(count))
            if is_steady:
                total = total + weight * one_dose(first - every) / -np.expm1(-rate * every)
        return p.get("F", 80.0) * total

    def events(u, p):
        first, duration = regimen(u, p)
        return [first + i * every + shift for i in range(count) for shift in (0, duration)]

    second = (length / 4, length) if role == "designed" else None
    return System(rates, doses, observed, theta, span, mean, events, 0.0 if is_steady else lag, second)


# ---- Nonlinear systems of one state, with boluses: a closed form carries it from each dose to the next


def threshold(rng, span):
    """Elimination at the rate constant k above the level c, and at g below it."""
    text = rng.choice(["-(g + (k - g)*(y > c))*y", "-k*y*(y >= c) - g*y*(2*y < 2*c)"])

    def flow(y, t, p):
        crossing = np.where(later(y, p["c"]), np.log(np.where(y == 0, 1, y) / p["c"]) / p["k"], 0)
        above = np.where(later(t, crossing), crossing, t)
        return y * np.exp(-p["k"] * above - p["g"] * (t - above)), crossing

    return str(text), {"k": uniform_in_logs(rng, 15, 40) / span, "g": uniform_in_logs(rng, 3, 8) / span, "c": 3.1}, flow


def overflow(rng, span):
    """Elimination, and a further loss of whatever exceeds the level c."""

    def flow(y, t, p):
        rate = p["k"] + p["g"]
        floor = p["k"] * p["c"] / rate
        is_above = later(y, p["c"])
        crossing = np.where(is_above, np.log(np.where(is_above, y - floor, 1) / (p["c"] - floor)) / rate, 0)
        above = np.where(later(t, crossing), crossing, t)
        return (floor + (y - floor) * np.exp(-rate * above)) * np.exp(-p["g"] * (t - above)), crossing

    theta = {"k": uniform_in_logs(rng, 15, 40) / span, "g": uniform_in_logs(rng, 3, 8) / span, "c": 4.3}
    return "-g*y - k*max(y - c, 0)", theta, flow


def saturable(rng, span):
    """Michaelis and Menten's elimination; Schnell and Mendoza's formula, by Lambert's function."""

    def flow(y, t, p):
        argument = y / p["km"] * np.exp((y - p["vmax"] * t) / p["km"]) + 0j
        w = special.lambertw(argument.real, tol=1e-15).real
        return p["km"] * (w + 1j * argument.imag * np.exp(-w) / (1 + w)), 0 * y

    return "-vmax*y/(km + y)", {"vmax": uniform_in_logs(rng, 80, 200) / span, "km": uniform_in_logs(rng, 2, 10)}, flow


def second_order(rng, span):
    def flow(y, t, p):
        return y * np.exp(-p["g"] * t) / (1 - p["k"] * y * np.expm1(-p["g"] * t) / p["g"]), 0 * y

    return "-g*y - k*y^2", {"g": uniform_in_logs(rng, 3, 60) / span, "k": uniform_in_logs(rng, 2, 2000) / span}, flow


def nonlinear(rng):
    span = float(rng.choice([1, 24, 336]))
    rate, theta, flow = [threshold, overflow, saturable, second_order][rng.integers(4)](rng, span)
    count = int(rng.choice([1, 2, 4]))
    every = float(f"{span / (count + rng.uniform(0.2, 1)):.2g}")
    is_steady, second = rng.random() < 0.25, [None, None, None, Levels([0.8, 1.3]), (0.8, 1.3)][rng.integers(5)]
    lag = float(f"{every * rng.uniform(0.02, 0.2):.2g}") * (rng.random() < 0.4)
    theta["F"] = 10.0
    dose = Dose("y", "F" if second is None else "F*u", lag, every=every, count=count, steady_state=bool(is_steady))

    def peaks(u, p):
        amount = p["F"] * (1 if second is None else u)
        levels = [0 * amount]
        for _ in range(150 if is_steady else 0):
            levels = [flow(levels[0], every, p)[0] + amount]
        for _ in range(count):
            levels.append(flow(levels[-1], every, p)[0] + amount)
        return zip(lag + every * np.arange(-1, count), levels, strict=True)

    def mean(t, u, p):
        value = 0
        for time, level in peaks(u, p):
            value = np.where(t > time, flow(level, np.maximum(t - time, 0), p)[0], value)
        return value

    def events(u, p):
        return [time + shift for time, level in peaks(u, p) for shift in (0, np.real(flow(level, 0, p)[1]))]

    return System({"y": rate}, [dose], "y", theta, span, mean, events, 0.0 if is_steady else lag, second)


# ---- A problem, and its judge

RESPONSES = {  # the observation, the options, and the standard deviation that the state itself then has
    "plain": ("{}", {}, lambda mean: 1),
    "log": ("log({})", {}, lambda mean: mean),
    "gamma": ("{}", {"family": "gamma"}, lambda mean: mean),
    "combined": ("{}", {"variance": "0.01 + 0.04*mu^2"}, lambda mean: np.sqrt(0.01 + 0.04 * mean**2)),
}


class Case(NamedTuple):
    system: System
    response: str
    earliest: float
    thetas: list

    def problem(self):
        system, (observe, options, _) = self.system, RESPONSES[self.response]
        space = {"t": (self.earliest, system.span)} | ({} if system.second is None else {"u": system.second})
        observe = observe.format(system.observed)
        model = Model.from_ode(system.rates, {}, observe, list(space), doses=system.doses, **options)
        return Problem(model, space, Local(self.thetas[0]) if len(self.thetas) == 1 else Robust(self.thetas))

    def rows(self, t, u, theta):
        """(point, parameter), for the logarithms of the parameters."""
        steps = [self.system.mean(t, u, theta | {name: value * (1 + 1e-30j)}) for name, value in theta.items()]
        return (np.imag(steps) * 1e30 / RESPONSES[self.response][2](np.real(steps[0]))).T

    def grid(self):
        system = self.system
        second = system.second
        levels = [0.0] if second is None else np.linspace(*second, 9) if isinstance(second, tuple) else [0.8, 1.3]
        near = system.span * np.concatenate([np.geomspace(1e-13, 0.3, 150), -np.geomspace(1e-13, 0.01, 20)])
        for u in levels:
            events = np.concatenate([[0, *system.events(u, theta)] for theta in self.thetas])
            t = np.concatenate([np.linspace(self.earliest, system.span, 3000), (events[:, None] + near).ravel()])
            yield t[(self.earliest <= t) & (t <= system.span)], u

    def is_singular(self):
        for theta in self.thetas:
            rows = np.concatenate([self.rows(*line, theta) for line in self.grid()])
            if np.linalg.cond(rows / (np.abs(rows).max(axis=0) + 1e-300)) > 1e9:
                return True
        return False

    def judged(self, design):
        """The design's true value, and the bound of the equivalence theorem from a grid."""
        t, u = design.points[:, 0], design.points[:, -1]
        roots = [np.linalg.qr(self.rows(t, u, one) * np.sqrt(design.weights)[:, None], "r") for one in self.thetas]
        logs = [
            np.log(np.abs(np.diag(root) / list(one.values()))) for root, one in zip(roots, self.thetas, strict=True)
        ]

        def sensitivity(t, u):
            pairs = zip(roots, self.thetas, strict=True)
            return np.mean(
                [np.square(np.linalg.solve(r.T, self.rows(t, u, one).T)).mean(axis=0) for r, one in pairs], 0
            )

        return -2 * np.sum(logs) / len(roots), 1 / max(sensitivity(*line).max() for line in self.grid())


def case(seed):
    rng = np.random.default_rng([13, seed])
    system = (linear if rng.random() < 0.62 else nonlinear)(rng)
    response = str(rng.choice(list(RESPONSES), p=[0.4, 0.25, 0.2, 0.15]))
    thetas = [system.theta]
    if rng.random() < 0.15:
        thetas += [{name: value * rng.uniform(0.85, 1.0) for name, value in system.theta.items()} for _ in range(2)]
    earliest = system.first_seen + system.span * uniform_in_logs(rng, 1e-3, 1e-2) if response in ("log", "gamma") else 0
    return Case(system, response, earliest, thetas)


def verdict(seed, max_time=None):
    """ "certified", "short", "unidentifiable" (and refused), "REFUSED" or "WRONG", and the particulars."""
    made = case(seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
        try:
            result = made.problem().solve(rng=seed, progress=False, max_time=max_time)
        except icaopt.ModelError as error:
            return "unidentifiable" if made.is_singular() else "REFUSED", str(error)
        value, bound = made.judged(result.design)
    particulars = (
        f"value off by {abs(result.value - value):.1e}; bound {result.elb:.7f}, by the closed form {bound:.7f}"
    )
    if not (abs(result.value - value) <= VALUE_AGREEMENT and result.elb <= bound + BOUND_ROUNDING):
        return "WRONG", particulars
    return "certified" if result.converged else "short", particulars


# ---- Checks of one stated model against ``mean(t, **parameters)``


def after(t, time):
    """The time that has passed since then."""
    return np.where(later(t, time), t - time, 0)


def rows_of(mean, t, theta):
    steps = {name: 1e-30 * (abs(value) or 1) for name, value in theta.items()}
    return np.array([mean(t, **theta | {n: theta[n] + 1j * step}).imag / step for n, step in steps.items()]).T


def require_same_rows(model, times, theta, mean, tolerance=1e-8):
    """At each time alone, and at all together."""
    rows = rows_of(mean, np.array(times, float), {name: theta[name] for name in model.parameters})
    sizes = np.outer(*[np.abs(rows).max(axis=0)] * 2)
    for time, row in zip(times, rows, strict=True):
        assert np.abs((model.information([time], theta) - np.outer(row, row)) / sizes).max() < tolerance, time
    assert np.abs((model.information(times, theta) - rows.T @ rows / len(rows)) / sizes).max() < tolerance


def require_same_search(model, times, theta, mean):
    """The locally D-optimal design is certified, has its true value, and has a bound that the closed form confirms."""
    result = icaopt.locally(model, {"t": times}, theta, rng=0, progress=False)
    support = result.design.points.ravel()
    root = np.linalg.qr(rows_of(mean, support, theta) * np.sqrt(result.design.weights)[:, None], "r")
    grid = np.concatenate([np.linspace(*times, 7201), times[0] + np.ptp(times) * np.geomspace(1e-15, 1, 2000)])
    highest = np.square(np.linalg.solve(root.T, rows_of(mean, grid, theta).T)).mean(axis=0).max()
    assert result.converged
    assert abs(result.value + 2 * np.log(np.abs(np.diag(root))).sum()) < VALUE_AGREEMENT / 10
    assert result.elb <= 1 / highest + BOUND_ROUNDING
