"""Peak finding on functions whose maxima are known."""

import numpy as np
import pytest

from icaopt.domains import Box, Features, Table
from icaopt.domains.climb import Stencil, climb_on
from icaopt.domains.constraints import Constraints
from icaopt.domains.kinds import constrained
from icaopt.domains.peaks import SearchEffort, find_peaks, grid_maxima

EFFORT = SearchEffort(scan_points=2000, climbs=24)


def cube(dimension, **features):
    return Box([np.array([0.0, 1.0])] * dimension, np.full(dimension, True), features=Features(**features))


def search(function, domain, **options):
    return find_peaks(function, domain, np.empty((0, domain.dimension)), EFFORT, **options)


def bumps(centres, heights, width):
    return lambda x: np.exp(-np.square((x[:, None] - centres) / width).sum(axis=2)) @ heights


def test_every_peak_of_a_sine_is_found_once_and_in_order():
    # exp(−x)·sin(kx) peaks where tan(kx) = k.
    k = 10 * np.pi
    found = search(lambda x: np.exp(-x[:, 0]) * np.sin(k * x[:, 0]), cube(1))
    assert found.points[:5, 0] == pytest.approx((np.arctan(k) + 2 * np.pi * np.arange(5)) / k, abs=1e-6)
    assert found.points[5:, 0].tolist() == [1]  # it is rising at the end of the range


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_higher_of_two_nearly_equal_bumps_comes_first(dimension):
    centres = np.array([[0.25] * dimension, [0.7713] * dimension])  # the lower one lies on the grid
    found = search(bumps(centres, np.array([1, 1 + 1e-6]), 0.08), cube(dimension))
    assert found.points[:2] == pytest.approx(centres[::-1], abs=1e-5)
    assert found.values[:2] == pytest.approx([1 + 1e-6, 1], abs=1e-9)


def test_a_narrow_peak_on_an_edge_of_a_box_in_six_dimensions():
    centre = np.array([[1, 0, 1, 0.37, 0, 1]])
    found = search(lambda x: bumps(centre, np.ones(1), 0.06)(x) + 0.5 * (1 - x).mean(axis=1) ** 2, cube(6))
    assert found.points[0] == pytest.approx(centre[0], abs=1e-3)


def test_a_landmark_leads_to_a_peak_that_no_scan_shows():
    centre = np.array([[0.41234, 0.77777]])
    needle = bumps(centre, np.ones(1), 3e-4)
    assert search(needle, cube(2)).values[0] < 1e-6
    assert search(needle, cube(2, landmarks=centre + 1e-4)).values[0] == pytest.approx(1, abs=1e-3)


def test_an_approximation_only_chooses_the_starts():
    centre = np.array([[0.4, 0.6]])
    found = search(bumps(centre, np.ones(1), 0.2), cube(2), approximation=bumps(centre + 0.03, np.full(1, 7), 0.2))
    assert found.points[0] == pytest.approx(centre[0], abs=1e-5)
    assert found.values[0] == pytest.approx(1)


def test_a_climb_follows_a_curved_edge():
    disc = constrained(cube(2), Constraints(["x**2 + y**2 <= 1"], "xy", {}, cube(2)))
    points, values = climb_on(lambda x: x @ [3, 4], disc, np.array([[0.9, 0.1]]), 1e-4)
    assert points[0] == pytest.approx([0.6, 0.8], abs=1e-5)
    assert values[0] == pytest.approx(5, abs=1e-9)


def test_a_table_is_searched_in_full():
    rows = np.random.default_rng(0).random((50_000, 2))
    found = search(lambda x: (x == rows[31_415]).all(axis=1) * 1.0, Table.of(rows))
    assert found.points[0].tolist() == rows[31_415].tolist()


def test_a_plateau_counts_once():
    assert np.flatnonzero(grid_maxima(np.array([0, 2, 2, 2, 1, 3]), [0])).tolist() == [1, 5]


def test_a_stencil_fits_a_quadratic_exactly_even_on_a_bound():
    hessian, slope, points = np.array([[2.0, -1], [-1, 5]]), np.array([0.3, -2]), np.array([[0.4, 0.5], [0, 1]])
    stencil = Stencil(cube(2), points, 0.01)
    heights = np.einsum("kti,ij,ktj->kt", stencil.trials, hessian, stencil.trials) / 2 + stencil.trials @ slope
    gradients, hessians = stencil.quadratic(heights)
    assert gradients / 0.01 == pytest.approx(points @ hessian + slope)
    assert hessians / 0.01**2 == pytest.approx(np.array([hessian] * 2))
    assert stencil.room_below * 0.01 == pytest.approx(points)
    assert stencil.room_above * 0.01 == pytest.approx(1 - points)
    of_several, _ = stencil.quadratic(np.stack([heights, -2 * heights], axis=-1))
    assert of_several == pytest.approx(np.stack([gradients, -2 * gradients], axis=-1))
