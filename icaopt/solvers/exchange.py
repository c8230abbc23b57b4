"""Exact designs: round the weights, then exchange runs and move points for as long as that helps.

Here a `Support` holds counts of runs in place of weights.
"""

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, islice

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array, Mask
from icaopt.solvers import rounding
from icaopt.solvers.bound import Majorant, highest
from icaopt.solvers.clock import Clock
from icaopt.solvers.improve import Draft, Improver
from icaopt.solvers.run import Task
from icaopt.solvers.shape import Shape, Spacing
from icaopt.uncertainty.objective import Objective

EXHAUSTIVE = 200_000  # designs; up to this many, all are tried
SCREEN = Smoothing(1e-9, coarse=True)
BUDGET = 3e7  # evaluations of the model after which no more restarts are begun


class Exchange:
    def __init__(self, task: Task, n: int, replicates: bool, spacing: Spacing | None, rng: np.random.Generator) -> None:
        self.task, self.n, self.replicates, self.spacing, self.rng = task, n, replicates, spacing, rng
        self.objective, self.experiment = task.objective, task.objective.experiment
        self.region, self.limits = self.experiment.region, self.experiment.limits
        self.work = 0.0

    def search(self, optimum: Support, objective: Objective) -> Support | None:
        """The best design found from the approximate ``optimum``; None if the runs do not fit into the space."""
        scenarios = self.task.scenarios
        # Worst cases are worth keeping; the certificate's cubature rule is finer than comparing designs needs.
        self.objective = (
            objective if objective.nodes.probs is None else scenarios.refined(self.objective, optimum, 1e-4, True)
        )
        self.favourites = optimum.points
        counted = self.experiment.by_count(optimum)
        best, caught_up, restarted = None, objective.nodes.probs is not None, False
        for _ in range(60):
            self.work = 0
            if self._is_small():
                best = self._exhaustive()
            else:  # restarts wait until the worst cases have caught up with the design
                best = self._restarted(best or self._start(counted), counted, restarts=caught_up)
            if best is None or not np.isfinite(self.value(best)) or objective.nodes.probs is not None:
                break
            finer = scenarios.refined(self.objective, self.shares(best), 1e-4)
            restarted |= caught_up or self._is_small()
            caught_up = finer is self.objective
            if caught_up and restarted:
                break
            self.objective = finer
        return best

    def shares(self, runs: Support) -> Support:
        """Counts, for one design or a batch, as the objective's weights."""
        return self.experiment.by_budget(Support(runs.points, runs.weights / self.n))

    def value(self, runs: Support) -> float:
        return self.objective.value(self.shares(runs))

    def _values(self, points: Array, counts: Array, smoothing: Smoothing) -> Array:
        """Of a batch of designs; infinite for those that break a limit on weights."""
        self.work += counts.size * self.objective.size * self.experiment.source.effort + 3e4
        step = max(1, 2_000_000 // self.objective.size)
        parts = [Support(points[i : i + step], counts[i : i + step]) for i in range(0, len(counts), step)]
        values = np.concatenate(
            [self.objective.combine(self.objective.values(self.shares(p), smoothing)) for p in parts]
        )
        if self.limits is not None:
            rows = self.limits.rows(points.reshape(-1, points.shape[2])).reshape(*counts.shape, -1)
            values[(np.einsum("dk,dkr->dr", counts, rows) < -1e-9).any(axis=1)] = np.inf
        return values

    def _is_small(self) -> bool:
        if self.region.size > 2000:
            return False
        size = int(self.region.size)
        count = math.comb(size + self.n - 1, self.n) if self.replicates else math.comb(size, self.n)
        work = min(count, EXHAUSTIVE + 1) * self.n * self.objective.size * self.experiment.source.effort
        return count <= EXHAUSTIVE and work <= BUDGET

    def _exhaustive(self) -> Support | None:
        settings = self.region.spread(int(self.region.size))
        plans = (combinations_with_replacement if self.replicates else combinations)(range(len(settings)), self.n)
        best, lowest = None, np.inf
        clash = (
            np.zeros((len(settings),) * 2, bool) if self.spacing is None else ~self.spacing.apart(settings, settings)
        )
        np.fill_diagonal(clash, False)
        while (members := np.array(list(islice(plans, max(1, 200_000 // self.n))))).size:
            if self.spacing is not None:
                members = members[~clash[members[:, None], members[..., None]].any(axis=(1, 2))]
            if members.size:
                values = self._values(settings[members], np.ones(members.shape), Smoothing())
                plan = Support(settings[members[values.argmin()]], np.ones(self.n)).distinct()
                if values.min() < lowest or (best is None and self._within_limits(plan)):
                    best, lowest = plan, values.min()
        return best

    def _within_limits(self, runs: Support) -> bool:
        return self.limits is None or self.limits.broken(runs) is None

    def _start(self, optimum: Support) -> Support | None:
        """The rounded optimum, with each run that does not fit moved to the nearest place where it does."""
        runs = Support(optimum.points, rounding.efficient_counts(optimum.weights, self.n).astype(float))
        if not self.replicates or self.spacing is not None:
            places = np.concatenate([self._neighbours(optimum.points), self.region.grid(3000, whole=True).points])
            packed = [self._placed(runs, places, nearest) for nearest in (True, False)]
            if (fitting := next(filter(None, packed), None)) is None:
                return None
            runs = fitting
        if not self._within_limits(runs):
            assert self.limits is not None
            others = self.limits.anchors if self.replicates else self.region.spread(300)
            points, counts = (
                runs.mixed(Support.even(others[self._fits(others, runs.points)]), 0).distinct()
                if self._fits(others, runs.points).any()
                else runs
            )
            limited = rounding.limited_counts(
                counts / self.n, self.n, self.limits.rows(points), self.n if self.replicates else 1
            )
            if limited is None or (self.spacing is not None and not self.spacing.holds(points[limited > 0])):
                return None
            runs = Support(points, limited.astype(float))
        return Support(runs.points[runs.weights > 0], runs.weights[runs.weights > 0])

    def _placed(self, runs: Support, places: Array, nearest: bool) -> Support | None:
        """Seat the runs one by one: near their own points, or else packed from the low end of the space."""
        unit, free, seated = self.region.to_unit(places), np.ones(len(places), bool), []
        order = np.lexsort(places.T[::-1])
        turns = np.concatenate([np.flatnonzero(runs.weights > turn) for turn in range(int(runs.weights.max()))])
        for point in runs.points[turns]:
            if nearest:
                order = np.argsort(np.abs(unit - self.region.to_unit(point[None])).sum(axis=1), kind="stable")
            if not free.any():
                return None
            seated.append(places[order[free[order].argmax()]])
            free &= self._fits(places, seated[-1][None])
        return Support(np.array(seated), np.ones(self.n)).distinct()

    def _fits(self, places: Array, points: Array) -> Mask:
        """Where one more run may go, given runs at ``points``."""
        same = (places[:, None] == points).all(axis=2)
        apart = ~same if self.spacing is None else self.spacing.apart(places, points)
        return (apart | (same & self.replicates)).all(axis=1)

    def _neighbours(self, points: Array) -> Array:
        """The points, and steps from them along each range: whole gaps with a spacing, else of several sizes."""
        region, found = self.region, [points]
        for axis in region.ranges:
            if self.spacing is not None and np.isfinite(gap := self.spacing.gaps[axis]):
                steps = gap * np.arange(1, self.n + 1)[:, None] * np.ones(len(points))
                line = region.lower[axis] + gap * np.arange(
                    min(4 * self.n, 1 + int((region.upper[axis] - region.lower[axis]) / gap + 1e-9))
                )
                found.append(np.where(np.arange(region.dimension) == axis, line[:, None], points[0]))
            else:
                steps = np.array([[0.2], [0.03], [1e-3]]) * region.length(points)[:, axis]
            moves = np.concatenate([steps, -steps])[..., None] * (np.arange(region.dimension) == axis)
            found.append((points + moves).reshape(-1, region.dimension))
        return np.unique(region.allowed(np.clip(np.concatenate(found), region.lower, region.upper)), axis=0)

    def _places(self, runs: Support) -> Array:
        """Where a run might go: a small space whole; else near the design, on a grid and at the sensitivity's peaks."""
        if self.region.size <= 300:
            return self.region.spread(300)
        near = self._neighbours(runs.points)
        near = near[self.rng.permutation(len(near))[:150]]
        places = [runs.points, self.favourites, near, self.region.spread(24 * min(self.region.dimension, 4))]
        if self.experiment.source.additive:
            tangent = self.objective.tangent(self.shares(runs), Smoothing(1e-4, 1e-2))
            probs = self.objective.nodes.probs
            shares = (tangent.values >= np.sort(tangent.values)[-3:][0]) * 1.0 if probs is None else probs
            sensitivity = Majorant(self.objective, tangent, shares / (shares @ tangent.masses))
            if np.isfinite(tangent.root).all() and np.isfinite(tangent.values).all():
                grid = self.region.grid(2000, whole=True).points
                grid = grid[self.rng.permutation(len(grid))[:20_000]]
                places += [
                    highest(sensitivity, runs.points, False).points[:24],
                    grid[np.argsort(-sensitivity(grid))[:60]],
                ]
        if not self.region.continuous.any():  # the settings next to the design's own
            unit = self.region.to_unit(runs.points)
            steps = np.eye(self.region.dimension) / [len(marks) for marks in self.region.knots]
            places.append(
                self.region.from_unit((unit[:, None] + np.vstack([steps, -steps])).reshape(-1, unit.shape[1]))
            )
        return np.unique(np.concatenate(places), axis=0)

    def _moves(self, runs: Support, places: Array) -> Iterator[tuple[float, Support]]:
        """Designs with one run, or all runs of one point, moved to one of ``places``; the best first."""
        (points, counts), k = runs, len(runs.weights)
        source, amount, target = [], [], []
        for i in range(k):
            for size in {1, int(counts[i])} if self.replicates else {1}:
                staying = points if size < counts[i] else np.delete(points, i, axis=0)
                open_places = np.flatnonzero(self._fits(places, staying) & (places != points[i]).any(axis=1))
                source += [i] * len(open_places)
                amount += [size] * len(open_places)
                target += open_places.tolist()
        if not source:
            return
        trials = np.concatenate(
            [np.broadcast_to(points, (len(source), *points.shape)), places[target][:, None]], axis=1
        )
        shares = np.column_stack([np.tile(counts, (len(source), 1)), amount])
        shares[np.arange(len(source)), source] -= amount
        if not self.experiment.source.additive:  # runs at one point must be counted together
            same = (trials[:, :k] == trials[:, k:]).all(axis=2)
            shares[:, :k] += same * shares[:, k:]
            shares[:, k] *= ~same.any(axis=1)
        values = self._values(trials, shares, SCREEN)
        for best in np.argsort(values, kind="stable")[: np.count_nonzero(values < np.inf)]:
            yield values[best], Support(trials[best][shares[best] > 0], shares[best][shares[best] > 0]).distinct()

    def _polished(self, runs: Support) -> Support:
        """The points moved by the gradient method, with the counts held."""
        if not self.region.continuous.any():
            return runs
        draft = Draft(self.shares(runs), self.objective)
        Improver(self.task.scenarios, Shape(fixed_weights=True, spacing=self.spacing), np.inf, 1e-4, Clock()).settle(
            draft
        )
        self.work += 40 * (len(runs.weights) * 4 * self.objective.size * self.experiment.source.effort + 1e4)
        points, weights = draft.design
        counts = (
            runs.weights
            if len(weights) == len(runs.weights)
            else np.round(self.experiment.by_count(draft.design).weights * self.n)
        )
        result = Support(points, counts)
        valid = counts.sum() == self.n and counts.min() > 0 and (self.replicates or counts.max() == 1)
        return result if valid and self.value(result) <= self.value(runs) else runs

    def _descend(self, runs: Support) -> Support:
        """To a design that no move improves. On a range, moves that look slightly worse get a polish first."""
        runs = self._polished(runs)
        for _ in range(100 + 10 * self.n):
            now, screened = self.value(runs), self.objective.value(self.shares(runs), SCREEN)
            least = 1e-9 * self.objective.mass(self.shares(runs), screened)
            tried: set[bytes] = set()
            for _, trial in islice(self._moves(runs, self._places(runs)), 400):
                # Many moves differ only by a small shift, which the polish would undo.
                pattern = np.column_stack([self.region.to_unit(trial.points).round(1), trial.weights]).tobytes()
                if pattern in tried:
                    continue
                tried.add(pattern)
                trial = self._polished(trial)
                if (
                    self.value(trial) < now - least
                    if np.isfinite(now)
                    else self.objective.value(self.shares(trial), SCREEN) < screened - least or np.isinf(screened)
                ):
                    runs = trial
                    break
                if len(tried) == 5:
                    return runs
            else:
                return runs
        return runs

    def _restarted(self, start: Support | None, optimum: Support, restarts: bool) -> Support | None:
        """Descend, then again from designs with a few runs moved at random, keeping the best."""
        if start is None:
            return None
        best = self._descend(start)
        floor = self.objective.value(self.experiment.by_budget(optimum))
        for _ in range(restarts * (60 if self.region.size < np.inf else 6 if np.isfinite(self.value(best)) else 1)):
            if self.work > BUDGET or self.value(best) - floor < 1e-7 * self.objective.mass(self.shares(best), floor):
                break
            trial = best
            for _ in range(self.rng.integers(2, 2 + min(self.n, 4))):
                place = self.region.from_unit(self.rng.random((1, self.region.dimension)))
                options = [moved for _, moved in self._moves(trial, place)]
                trial = options[self.rng.integers(len(options))] if options else trial
            trial = self._descend(trial)
            if self.value(trial) < self.value(best) - 1e-9 * self.objective.mass(self.shares(best), floor):
                best = trial
        return best
