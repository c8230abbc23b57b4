"""The public simulation, and its summary."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from icaopt import inputs
from icaopt.arrays import Array, Mask, quiet
from icaopt.design import Design, groups_in_order, in_order
from icaopt.domains.groups import Groups
from icaopt.domains.measures import RunCounts
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.model import InformationModel
from icaopt.models.adjusted import SmallSample
from icaopt.models.distributed import DistributionModel, of_independent_normals
from icaopt.models.estimates import read_theta
from icaopt.models.means import MeanModel
from icaopt.models.model import Model
from icaopt.models.normal import NormalModel
from icaopt.models.regression import FitTarget
from icaopt.reports import report
from icaopt.runtime.deadline import CUT_SHORT, Deadline
from icaopt.simulation.replicates import Replicates, replicate
from icaopt.solvers.exact.rounding import efficient_counts
from icaopt.solvers.run import EARLY_ENDS, why_cut_short
from icaopt.uncertainty import reading
from icaopt.uncertainty.distributions import Joint

GRACE = 0.5  # seconds after max_time, in which the batch under way may finish
MAX_REPLICATES = 10_000_000
TUNING_REPLICATES = 32  # whose true values a model is tuned on
REJECTION_BATCH = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(report.Displayed):
    """The outcome of `simulate`. Summaries are dicts by parameter, over the fits that did not fail.

    Attributes
    ----------
    design : Design
        With the counts that were run.
    truths, estimates : ndarray, shape (replicates, p)
        In the order of the model's parameters. A failed fit's estimates are NaN.
    failed : ndarray of bool, shape (replicates,)
        No finite estimate was found, as under separation.
    bias, variance : dict
        The mean and the variance of the estimate's error.
    asymptotic_variance : dict
        What large-sample theory gives for maximum likelihood at the true values, averaged over them.
    coverage : dict
        The share of Wald intervals at ``level`` that hold the true value.

    Examples
    --------
    >>> import icaopt
    >>> study = icaopt.simulate(icaopt.Model("a + b*x", "x"), icaopt.Design([0, 1]), 8, {"a": 0, "b": 1}, rng=1)
    >>> round(study.asymptotic_variance["b"], 6), int(study.failed.sum())
    (0.5, 0)
    """

    design: Design
    estimator: str
    level: float
    truths: Array
    estimates: Array
    failed: Mask
    bias: dict[str, float]
    variance: dict[str, float]
    asymptotic_variance: dict[str, float]
    coverage: dict[str, float]
    _readings: tuple[str, ...] = field(default=(), kw_only=True)

    def _report(self) -> report.Report:
        header = ["parameter", "bias", "variance", "asymptotic variance", f"coverage at {self.level:g}"]
        rows = [
            [
                name,
                f"{bias:.3g}",
                f"{self.variance[name]:.4g}",
                f"{self.asymptotic_variance[name]:.4g}",
                f"{self.coverage[name]:.3f}",
            ]
            for name, bias in self.bias.items()
        ]
        failed = f"{self.failed.sum()} ({self.failed.sum() / max(len(self.failed), 1):.1%})"
        if self.failed.any():
            failed += ", left out of the figures above"
        size = f"{self.design._runs} observations"
        if self.design._sampled is not None:
            size = inputs.counted(self.design._runs or 0, "subject")
        title = f"{len(self.failed)} simulated experiments of {size}, fitted by {self.estimator}"
        return report.Report(title, [header, *rows], [("Failed fits", failed), *report.of_readings(self._readings)], [])


@quiet
def simulate(
    model: Model,
    design: Design,
    n: int | None = None,
    theta: Mapping[str, float] | None = None,
    *,
    prior: Any = None,
    estimator: str = "maximum likelihood",
    replicates: int = 1000,
    sigma: float = 1.0,
    level: float = 0.95,
    rng: int | np.random.Generator | None = None,
    max_time: float | None = None,
) -> Simulation:
    """Run the experiment many times and fit each run, to see whether large-sample theory holds at your n.

    Each fit starts at the true values, and takes ``sigma`` and a dispersion as known.

    Parameters
    ----------
    model : Model
        Not one with random effects or correlated errors.
    design : Design or table
        It may have a list of times for each group. The samples are then independent.
    n : int, optional
        The number of observations, to which the weights are rounded. Needed unless the design has counts. With lists
        of times it counts subjects.
    theta : mapping, array_like or fit, optional
        The true parameters, as for `Local`. Without it, each replicate draws its own from ``prior``.
    prior : optional
        As for `Bayes`.
    estimator : {"maximum likelihood", "posterior mode"}, optional
        The posterior mode uses ``prior``, which is flat for a parameter that it pins. A model with
        ``variance=`` gets gaussian errors, and a quasi-likelihood fit unless that has parameters of its own.
    replicates : int, optional
    sigma : float, optional
        The sd of a gaussian response's error; for gamma and inverse gaussian, the root of the dispersion.
    level : float, optional
        Of the intervals whose coverage is counted.
    rng : int or numpy.random.Generator, optional
    max_time : float, optional
        Seconds after which the replicates so far are summarised, with a warning. Ctrl-C acts alike.

    Examples
    --------
    >>> import icaopt
    >>> study = icaopt.simulate(icaopt.models.logistic(), icaopt.Design([-1.5, 1.5]), 20, {"a": 0, "b": 1}, rng=1)
    >>> bool(0.2 < study.failed.mean() < 0.3)  # often all ten subjects at a dose respond alike
    True
    """
    deadline = Deadline(inputs.time_limit(max_time))
    names = {"maximum likelihood": False, "ml": False, "mle": False, "posterior mode": True, "mode": True, "map": True}
    mode = inputs.choice(estimator, names, "estimator")
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model; got {model!r:.80}.")
    _require_a_mean(model._information_model, inputs.positive(sigma, "sigma"))
    if prior is None and (theta is None or mode):
        raise TypeError(
            "simulate needs prior= for the posterior mode." if mode else "Give the true values as theta=, or prior=."
        )
    if prior is not None and theta is not None and not mode:
        raise TypeError("With theta=, a prior serves only estimator='posterior mode'; leave one of the two out.")
    count, generator = inputs.integer(replicates, "replicates", 2), np.random.default_rng(rng)
    if count > MAX_REPLICATES or not 0 < inputs.number(level, "level") < 1:
        raise ValueError(f"replicates may be {MAX_REPLICATES:,} at most, and level must lie between 0 and 1.")
    design = model._design_without_space(design)
    truths, joint, readings = _truths(model._fit_target(design._categories), theta, prior, count, mode, generator)

    exact, runs = _rounded(design, model, n) if design._sampled is None else _whole_subjects(design, model, n)
    stated = model._with_categories(design._categories)._information_model
    if isinstance(stated, NormalModel):
        stated, sigma = of_independent_normals(stated, sigma), 1.0

    p, batches = len(truths), [Replicates.none(len(truths))]
    try:
        with deadline.enforced(GRACE):
            evaluator = InformationEvaluator.around(model._names, stated, runs.points, truths[:, :TUNING_REPLICATES])
            for batch in replicate(evaluator, runs, sigma, truths, joint if mode else None, generator):
                batches.append(batch)  # one by one, so that an interrupt keeps them
    except CUT_SHORT as cause:
        done = sum(len(batch.converged) for batch in batches)
        message = f"{EARLY_ENDS[why_cut_short(cause)]} after {done} of {count} replicates. The figures are for those."
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    estimates, variances, good, theory = (np.concatenate(part, axis=-1) for part in zip(*batches, strict=True))
    truths, theory = truths[:, : len(good)], theory if good.size else np.full((p, 1), np.nan)

    errors = (estimates - truths)[:, good] if good.sum() > 1 else np.full((p, 2), np.nan)
    covered = (
        np.abs(errors) <= scipy.special.ndtri((1 + level) / 2) * np.sqrt(variances[:, good])
        if good.sum() > 1
        else errors
    )
    summaries = errors.mean(axis=1), errors.var(axis=1, ddof=1), theory.mean(axis=1), covered.mean(axis=1)
    return Simulation(
        exact,
        "posterior mode" if mode else "maximum likelihood",
        float(level),
        truths.T,
        np.where(good, estimates, np.nan).T,
        ~good,
        *(dict(zip(model.parameters, summary.tolist(), strict=True)) for summary in summaries),
        _readings=(*readings, *design._readings()),
    )


def _require_a_mean(model: InformationModel, sigma: float) -> None:
    means = model.inner if isinstance(model, SmallSample) else model
    if isinstance(means, NormalModel) and (cause := _dependence_of_errors(means)):
        raise ValueError(
            f"simulate does not fit a model with {cause}. For the standard errors by large-sample "
            "theory, use problem.precision; to check them, fit simulated data in the program for your analysis."
        )
    if not isinstance(means, MeanModel | NormalModel | DistributionModel):
        raise ValueError("simulate needs a model with a mean and a family, and without a random intercept.")
    if sigma != 1 and not means.has_sigma:
        raise ValueError(means.why_no_sigma)


def _dependence_of_errors(model: NormalModel) -> str | None:
    if model.effects.size:
        return "random effects"
    if model.correlates_samples:
        return "errors that are correlated within a run"
    return "covariance= beside a variance that is estimated or differs by response" if model.mixes_responses else None


def _counts(design: Design, weights: Array, n: int | None) -> Array:
    if n is None and design.counts is None:
        unit = "observations" if design._sampled is None else "subjects"
        raise TypeError(f"Give the number of {unit}, as n=24; the design holds only their shares.")
    return efficient_counts(weights, inputs.integer(design._runs if n is None else n, "n", 1))


def _rounded(design: Design, model: Model, n: int | None) -> tuple[Design, RunCounts]:
    """The design of n observations, and the same in the order of the model's predictors."""
    points, weights = in_order(design, model.predictors, "The design")
    runs = RunCounts(points, _counts(design, weights, n)).used()
    return Design._trusted(runs.shares(), model.predictors, design._categories, int(runs.counts.sum())), runs


def _whole_subjects(design: Design, model: Model, n: int | None) -> tuple[Design, RunCounts]:
    """The design of n subjects, and their samples. Those are independent, so it does not matter whose each one is."""
    assert design._sampled is not None
    if isinstance(model._information_model, SmallSample):
        raise ValueError("Several samples from one run cannot be combined with small_sample.")
    groups = groups_in_order(design, model.predictors, design._sampled, "The design")
    if len(groups.series) > 1:
        raise ValueError(
            "simulate draws all responses at each time, so it cannot give each its own times. Give every group one "
            "list of times, or use problem.precision."
        )
    counts = _counts(design, groups.weights, n)
    subjects, is_used = int(counts.sum()), counts > 0
    used = Groups(groups.axis, groups.settings[is_used], (groups.series[0][is_used],), counts[is_used] / subjects)
    samples, group = used.each_sample()
    runs = RunCounts(samples, counts[is_used][group]).distinct()
    return Design._of_groups(used, model.predictors, design._categories, subjects), runs


def _truths(
    target: FitTarget, theta: Any, prior: Any, count: int, mode: bool, rng: np.random.Generator
) -> tuple[Array, Joint | None, list[str]]:
    """The true values (parameter, replicate), the prior if it is a distribution, and how both were read."""
    stated, readings = (None, []) if prior is None else reading.read(prior).read_for(target)
    if isinstance(stated, reading.Draws):
        if mode:
            raise ValueError("A posterior mode needs a prior with a density; draws have none.")
        draws, probabilities = stated.ordered(target.names.parameters)
        return rng.choice(draws, count, axis=1, p=probabilities if np.ptp(probabilities) else None), None, readings
    joint = None if stated is None else stated.joint(target.names.parameters)
    if theta is not None or joint is None:
        values, of_theta = read_theta(theta, target)
        return np.array(list(values.values()))[:, None].repeat(count, axis=1), joint, [*of_theta, *readings]
    # A truncated or skewed prior comes with weights; rejection turns them into plain draws.
    kept, ceiling = np.empty((len(target.names.parameters), 0)), 0.0
    while kept.shape[1] < count:
        drawn, weights = joint.transform(rng.random((joint.axes, max(count, REJECTION_BATCH))))
        ceiling = max(ceiling, weights.max())
        kept = np.hstack([kept, drawn[:, ceiling * rng.random(len(weights)) < weights]])
    return kept[:, :count], joint, readings
