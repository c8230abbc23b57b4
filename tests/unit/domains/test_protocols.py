"""The domain of protocols, its moves, and the search for peaks on it."""

import itertools
import math

import numpy as np
import pytest

from icaopt import Arms, Levels, Samples, Space
from icaopt.compiling.protocol_domain import as_protocols
from icaopt.domains import EmptyDomain
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocol_peaks import find_protocol_peaks
from icaopt.domains.shifts import Shifts
from icaopt.space import as_domain
from icaopt.tolerances import validity


def protocols(samples, cost=None, **others):
    space = Space({"t": samples, **others}, cost=cost)
    names = ["t", *others]
    return as_protocols(space._sampling, names, as_domain(space, names), None)


def times_of(domain, points):
    return domain.columns.groups(DesignMeasure.uniform(points)).series[0]


def test_the_permutations_of_a_protocol_are_one_point():
    domain = protocols(Samples(3, (0, 10)))
    points = np.array([[*times, 3] for times in itertools.permutations([7.0, 1.0, 4.0])])
    assert (domain.project(points) == [1, 4, 7, 3]).all()


SPACED = {
    "a range": (Samples(5, (0, 10), min_gap=2), 2, []),
    "no room to spare": (Samples(6, (0, 10), min_gap=2), 2, []),
    "fixed samples inside": (Samples(4, (0, 10), fixed=[0, 0.9, 5, 10], min_gap=0.7), 0.7, [0, 0.9, 5, 10]),
    "overlapping windows": (Samples({(0, 4): 3, (2, 9): 3}, min_gap=1.5), 1.5, []),
    "the later window first": (Samples({(0, 1.4): 1, (0.5, 1.2): 1, (10, 20): 1}, min_gap=1), 1, []),
    "tenths": (Samples(7, Levels(np.arange(12) / 10), min_gap=0.1), 0.1, []),
    "uneven levels": (Samples(3, Levels([0, 0.5, 1, 2, 6, 6.5, 7]), min_gap=2), 2, []),
}


@pytest.mark.parametrize("name", SPACED)
def test_every_point_and_every_move_keeps_the_gap_and_the_fixed_times(name):
    samples, gap, fixed = SPACED[name]
    domain = protocols(samples)
    points = domain.from_unit(np.random.default_rng(0).uniform(-0.1, 1.1, (200, domain.dimension)))
    shifts = Shifts(domain, 1)
    moved = [move(points[:20], axis) for move in (shifts.along, shifts.nudged) for axis in shifts.axes]
    points = np.concatenate([points, *(trials.reshape(-1, domain.dimension) for trials in moved)])
    times = times_of(domain, points)
    assert np.diff(times).min() >= gap * (1 - 1e-9)
    assert all((times == time).any(axis=1).all() for time in fixed)
    assert ((domain.lower <= points) & (points <= domain.upper)).all()
    for axis in np.flatnonzero(~domain.continuous):
        assert np.isin(points[:, axis], domain.knots[axis]).all()
    assert domain.contains(points).all()


def test_a_gap_that_cannot_be_kept_is_refused():
    with pytest.raises(EmptyDomain, match="keep 7 samples 2 apart"):
        protocols(Samples(7, (0, 10), min_gap=2))


@pytest.mark.parametrize(
    ("samples", "size"),
    [
        (Samples(3, Levels(range(6))), math.comb(6 + 2, 3)),  # multisets
        (Samples(3, Levels(range(6)), min_gap=1), math.comb(6, 3)),  # sets
        (Samples(3, Levels(range(8)), min_gap=2), math.comb(8 - 2, 3)),  # sets without neighbours
        (Samples({(0, 2): 2, (10, 13): 1}, Levels(range(20))), math.comb(4, 2) * 4),
        (Samples((1, 3), Levels(range(4))), 4 + 10 + 20),
        (Samples(fixed=[1, 2, 4]), 1),
    ],
)
def test_a_small_finite_domain_lists_each_protocol_once(samples, size):
    domain = protocols(samples, cost="samples", dose=Levels([1, 2]))
    assert domain.size == len(np.unique(domain.all_points(), axis=0)) == 2 * size


def test_arms_share_their_times_and_split_the_weight():
    domain = protocols(Samples(2, (0, 10)), dose=Arms([0, (5, 9)], sizes=[2, 6]))
    groups = domain.columns.groups(DesignMeasure.uniform(domain.sample(1)))
    assert groups.weights.tolist() == [0.25, 0.75]
    assert groups.settings[:, 1].tolist() == [0, 7]
    assert (groups.series[0][0] == groups.series[0][1]).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_way_to_share_samples_among_good_times(seed):
    """Σ aⱼ·log(1 + the samples near time j) has a local maximum for every sharing, and no slope between them."""
    rng = np.random.default_rng(seed)
    centres, sizes = np.array([0.1, 0.35, 0.6, 0.85]) + rng.uniform(-0.03, 0.03, 4), rng.uniform(0.5, 2, 4)
    domain = protocols(Samples(9, (0, 1)))

    def height(points):
        near = np.exp(-(((points[:, :9, None] - centres) / 0.04) ** 2)).sum(axis=1)
        return np.log1p(near) @ sizes

    sharings = [counts for counts in itertools.product(range(10), repeat=4) if sum(counts) == 9]
    best = (np.log1p(sharings) @ sizes).max()
    found = find_protocol_peaks(height, domain, domain.sample(1), validity.CERTIFYING_PROTOCOL_SEARCH, 1e-4)
    assert found.values[0] == pytest.approx(best, rel=1e-8)


def test_the_search_chooses_the_number_of_samples():
    """m samples at the best time give m/(4 + m²), which is largest at m = 2."""
    domain = protocols(Samples((1, 6), (0, 1)), cost="samples")

    def height(points):
        each = np.exp(-((points[:, :6] - 0.3) ** 2)) * domain.columns.is_taken(points)
        return each.sum(axis=1) / (4 + points[:, 6] ** 2)

    found = find_protocol_peaks(height, domain, domain.sample(1), validity.QUICK_PROTOCOL_SEARCH, 1e-4)
    assert found.values[0] == pytest.approx(1 / 4)
    assert found.points[0, 6] == 2
