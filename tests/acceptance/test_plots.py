import functools

import numpy as np
import pytest
from matplotlib import pyplot

import icaopt
from icaopt import Design, Levels, Model
from tests import cases

solved = functools.cache(lambda name: cases.problem(name).solve(rng=0))


def support_of(ax):
    return np.concatenate([c.get_offsets() for c in ax.collections if c.get_label() == "support points"])


def test_the_curve_is_the_sensitivity_with_the_support_and_the_bound():
    certificate = cases.problem("quadratic-A").verify(Design([-1, 0, 1]))
    _, given = pyplot.subplots()
    assert certificate.plot(ax=given) is given
    x, y = given.lines[0].get_data()
    # With equal weights tr M⁻¹ = 9, and M⁻¹f = (3 − 3x², 1.5x, 4.5x² − 3).
    assert y == pytest.approx((3 - 3 * x**2) ** 2 + (1.5 * x) ** 2 + (4.5 * x**2 - 3) ** 2 - 9)
    assert list(support_of(given)[:, 0]) == [-1, 0, 1]
    assert "at least 0.499999" in given.get_title()


@pytest.mark.parametrize(
    ("name", "log"), [("log1", False), ("quartic", False), ("sig1", True), ("compartmental", True)]
)
def test_the_axis_is_logarithmic_where_the_design_is_crowded(name, log):
    assert (solved(name).plot().get_xscale() != "linear") == log
    assert solved(name).plot(log=False).get_xscale() == "linear"


def test_two_predictors_give_contours_or_a_surface():
    result = solved("mixed-inhibition")
    ax = result.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("S", "I")
    assert np.array_equal(support_of(ax), result.design.points)
    assert result.plot("surface").name == "3d"


@pytest.mark.parametrize("z", [(-1, 1), Levels([-1, 0, 1])])
def test_profiles_are_the_maximum_over_the_other_predictors(z):
    result = icaopt.locally(
        Model("a + b*x + c*y + d*z", "x y z"), {"x": (-1, 1), "y": (-1, 1), "z": z}, dict.fromkeys("abcd", 1)
    )
    x, y = result.plot().lines[0].get_data()
    assert y == pytest.approx((2 * x - 1) ** 2 - 1, abs=1e-4)  # 1 + x² + y² + z² − 4 at y² = z² = 1


def test_a_discrete_factor_gives_one_curve_for_each_level():
    result = icaopt.locally(Model("a + b*x + c*g", "x g"), {"x": (0, 1), "g": Levels([0, 1])}, dict.fromkeys("abc", 1))
    assert [line.get_label() for line in result.plot().lines[:2]] == ["g = 0", "g = 1"]


def test_weights_and_convergence():
    assert [bar.get_width() for bar in solved("response-surface").plot("weights").patches] == list(
        solved("response-surface").design.weights
    )
    assert solved("sig2").plot("weights").collections[1].get_offsets()[:, 1].tolist() == list(
        solved("sig2").design.weights
    )
    assert list(solved("sig2").plot("convergence").lines[-1].get_ydata()) == [
        step.value for step in solved("sig2").history
    ]


def test_efficiency_over_the_box_follows_the_closed_form():
    result = solved("maximin-michaelis-menten")
    b, efficiency = result.plot("efficiency").lines[0].get_data()

    def root_determinant(x):
        return x * (2000 - x) / (b + x) ** 2

    assert efficiency == pytest.approx(
        root_determinant(result.design.points[0, 0]) / root_determinant(b * 1000 / (b + 1000)), abs=1e-5
    )
    assert solved("minimax-logistic").plot("efficiency").get_ylabel() == "b"


def test_the_prediction_variance_peaks_at_the_number_of_parameters():
    ax = solved("negative-exponential").plot("prediction")
    x, mean = ax.lines[0].get_data()
    assert mean == pytest.approx(np.exp(-x) + 5)
    assert ax.figure.axes[1].lines[0].get_ydata().max() == pytest.approx(2)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("surface", {}, "two predictors"),
        ("weight", {}, "Did you mean 'weights'"),
        ("sensitivity", {"over": "b0"}, "no option 'over'"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(kind, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solved("log1").plot(kind, **options)
