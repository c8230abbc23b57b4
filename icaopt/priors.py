"""Joint priors for `icaopt.bayes`. Independent margins need none of these: use a dict of `scipy.stats` objects."""

from icaopt.uncertainty.priors import normal, skewnormal, student, uniform

__all__ = ["normal", "skewnormal", "student", "uniform"]
