"""The numbers that a proof takes as given. Any would give a valid bound; those of a search give a good one."""

from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.criteria.statement import Region
from icaopt.domains import peaks
from icaopt.domains.measures import DesignMeasure
from icaopt.objective.information_term import ModelCriterion
from icaopt.proofs.effort import Effort, Unproved
from icaopt.proofs.written import Written, regions_of
from icaopt.tolerances import validity
from icaopt.uncertainty.base import nodes_of

WORK_OF_A_SEARCH = 3e6  # for the peaks of a prediction variance
NEARLY_HIGHEST = 0.9  # lower peaks of it have no share in a tangent


class Witness(NamedTuple):
    """h(x) = Σⱼ tr(Gⱼ·I(x, θⱼ)) + Σ prices·a(x), with Gⱼ = Σ B·Bᵀ over the ``roots``."""

    theta: Array  # (node, parameter)
    roots: list[Array]  # each (node, column, c): one for each part of the criterion, and for each variance of R
    prices: Array  # (limit,)
    places: Array  # (node, place, d): for G, some points of its region ...
    multiples: Array  # (node, place): ... and the roots of their shares in a mean that stands for its maximum

    def as_lists(self) -> dict[str, Any]:
        arrays = self._asdict().items()
        return {key: [root.tolist() for root in value] if key == "roots" else value.tolist() for key, value in arrays}

    @classmethod
    def of_lists(cls, saved: dict[str, Any], like: "Witness") -> "Witness":
        """Raises `ValueError` unless they are numbers in the shapes of another of the same problem."""
        theta = np.array(saved["theta"], float).reshape(-1, like.theta.shape[1])
        roots = zip(saved["roots"], like.roots, strict=True)
        multiples = np.array(saved["multiples"], float).reshape(len(theta), -1)
        return cls(
            theta,
            [np.array(root, float).reshape(len(theta), other.shape[1], -1) for root, other in roots],
            np.array(saved["prices"], float).reshape(like.prices.shape),
            np.array(saved["places"], float).reshape(*multiples.shape, like.places.shape[2]),
            multiples,
        )


def witness_of(certification: Certification, criterion: ModelCriterion, written: Written, effort: Effort) -> Witness:
    sensitivity = certification.normalized_sensitivity()
    tangent, theta = sensitivity.tangent, nodes_of(sensitivity.objective).theta
    root = (tangent.root * np.sqrt(tangent.weights * sensitivity.node_weights)).transpose(2, 0, 1)
    if not np.isfinite(root).all():
        raise Unproved("the criterion has no gradient at some parameter values")

    sources = sensitivity.sources
    tangents = np.split(root, np.cumsum([width for _, width in sources])[:-1], axis=2)
    by_part = list(zip(*(_split(own, written) for own in tangents), strict=True))  # (part, tangent)

    roots, places, multiples = [], np.empty((len(root), 0, written.predictors)), np.empty((len(root), 0))
    for number, (part, own) in enumerate(zip(written.parts, by_part, strict=True)):
        if part.summary == "diagonal":
            roots += [_fewer_columns(column) for column in np.stack(own, axis=3).transpose(2, 0, 1, 3)]
        else:
            roots.append(_fewer_columns(np.concatenate(own, axis=2)))
        if part.summary == "maximum":
            effort.afford(WORK_OF_A_SEARCH * len(sources) * len(root))
            designs, region = [design for design, _ in sources], regions_of(criterion)[number]
            places, multiples = _places(criterion, region, theta, designs, own)
    prices = np.zeros(len(criterion.space.limits.boxes[2])) if sensitivity.prices is None else sensitivity.prices
    return Witness(theta.T, roots, prices, places, multiples)


def _split(root: Array, written: Written) -> list[Array]:
    """One tangent's columns, by the part that gave them. G takes those that the others leave."""
    widths = [0 if part.summary == "maximum" else written.count_of_targets(part) for part in written.parts]
    left = root.shape[2] - sum(widths)
    return np.split(root, np.cumsum([width or left for width in widths])[:-1], axis=2)


def _fewer_columns(root: Array) -> Array:
    """About the same B·Bᵀ, with no more columns than rows."""
    return root if root.shape[2] <= root.shape[1] else np.asarray(np.linalg.qr(root.mT, mode="r")).mT


def _places(
    criterion: ModelCriterion, region: Region, theta: Array, designs: list[DesignMeasure], roots: tuple[Array, ...]
) -> tuple[Array, Array]:
    """For all nodes and tangents, filled up with places that have no share."""
    found = []
    for node in range(theta.shape[1]):
        pairs = [(design, root[node]) for design, root in zip(designs, roots, strict=True) if root[node].any()]
        each = [_places_of_a_tangent(criterion, region, theta[:, [node]], *pair) for pair in pairs]
        found.append([np.concatenate(parts) for parts in zip(*each, strict=True)])
    most = max(len(places) for places, _ in found)
    return (
        np.array([np.pad(places, ((0, most - len(places)), (0, 0)), mode="edge") for places, _ in found]),
        np.array([np.pad(multiples, (0, most - len(multiples))) for _, multiples in found]),
    )


def _places_of_a_tangent(
    criterion: ModelCriterion, region: Region, theta: Array, design: DesignMeasure, root: Array
) -> tuple[Array, Array]:
    """G's tangent at a design is M⁻¹(Σ sᵢ·gᵢgᵢᵀ)M⁻¹, for the peaks xᵢ of its variance. This finds those and the sᵢ."""
    from scipy.optimize import nnls

    evaluator, domain = criterion.evaluator, region.evaluator.domain
    factor = evaluator.information(design, theta).factor

    def whitened(points: Array) -> Array:
        regressors = region.evaluator.regressors(points.T, theta, region.relative)
        return factor.whiten(regressors.reshape(len(theta), -1, 1)).reshape(regressors.shape)

    scan = validity.PREDICTION_SCAN_POINTS.get(domain.dimension, validity.PREDICTION_SCAN_POINTS_BEYOND)
    search = peaks.SearchEffort(domain.scan_size(scan), validity.CLIMBS + len(theta) ** 2, line_searches=False)
    found = peaks.find_peaks(
        lambda x: np.square(whitened(x)).sum(axis=(0, 1)), domain, domain.nearest(design.points), search
    )
    points = found.above(NEARLY_HIGHEST * found.values[0])

    rows, whitened_root = whitened(points), factor.root()[..., 0].T @ root[evaluator.layout.parameter_columns]
    gradient = whitened_root @ whitened_root.T
    shares = nnls(np.einsum("irk,jrk->ijk", rows, rows).reshape(-1, len(points)), gradient.ravel() / gradient.trace())[
        0
    ]
    # In a mixture of tangents, each mean counts by tr(BᵀK)/Σ s, which makes the Cauchy-Schwarz inequality tight.
    multiples = np.sqrt(shares * gradient.trace()) / shares.sum()
    return points[shares > 0], multiples[shares > 0]
