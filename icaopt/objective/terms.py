"""What an objective asks of each of its terms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.criteria.base import ClosedForm, Smoothing
from icaopt.criteria.scales import Scale
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.information.blocks import Blocks


class Nodes(NamedTuple):
    theta: Array  # (parameter, node)
    optima: Array | None = None  # (node,): for a standardized criterion, the best value at each
    plan: Any = None  # how the nodes were chosen, for whoever refines them

    def select(self, members: Index | slice) -> "Nodes":
        return Nodes(self.theta[:, members], None if self.optima is None else self.optima[members])


class Tangent(NamedTuple):
    """At each node, the criterion's value ψ and its gradient G = −∂ψ/∂M = Σ_c weights_c root_c root_cᵀ."""

    values: Array  # (node,)
    trace_gm: Array  # (node,): tr(G M)
    root: Array  # (column, c, node)
    weights: Array  # (c, node)
    trace_base: Array  # (node,): tr(G M₀), for the information M₀ that every design starts with

    def select(self, members: Index | slice) -> "Tangent":
        return Tangent(*(part[..., members] for part in self))

    @classmethod
    def joined(cls, parts: Sequence["Tangent"]) -> "Tangent":
        """One tangent for the nodes of all. Smaller roots are padded with zeros."""
        if len(parts) == 1:
            return parts[0]
        shape = np.max([part.root.shape[:2] for part in parts], axis=0)
        return cls(
            *(np.concatenate(arrays, axis=-1) for arrays in zip(*(p._padded(*shape) for p in parts), strict=True))
        )

    def _padded(self, columns: int, count: int) -> "Tangent":
        more_columns, more = columns - len(self.root), count - len(self.weights)
        if not (more_columns or more):
            return self
        root = np.pad(self.root, ((0, more_columns), (0, more), (0, 0)))
        return self._replace(root=root, weights=np.pad(self.weights, ((0, more), (0, 0))))


class Whitened(NamedTuple):
    """A term at one design, in coordinates in which that design's M is the identity. With blocks it has none."""

    whitening: Array  # (node, column, column): takes a row there
    starts: Array  # (node, column, column): the information that every design starts with
    targets: Array  # (node, column, c): K, where K·Kᵀ is the gradient G there
    values: Array  # (node,)


class Traits(NamedTuple):
    """The declared properties of a criterion on a model. The algorithms branch on these, and never on classes."""

    scale: Scale
    convex: bool  # without that there is no bound
    additive: bool  # whether M = Σ w I(x); without that there is no sensitivity function
    is_maximum: bool  # the criterion has no gradient at a tie
    allows_singular: bool  # it can be finite on a singular M, where it has no gradient either
    hessian_factor: float | None  # its Hessian is about this times tr(G dM M⁻¹ dM); None if unknown
    closed_form: ClosedForm | None  # of an exchange of runs
    quadrature_error: float  # the share by which a quadrature inside it may put the value off
    known_optimum: float | None  # the best value at any one node, where theory gives it
    min_weight: float  # a point's weight must exceed this for it to count
    parameters: int
    columns: int  # of M
    width: int  # about how many vectors the criterion whitens for one value
    effort: int  # about how many times as long a row takes as that of a formula
    fits_a_rival: bool = False  # it is no function of M, and each value takes a search of its own

    @classmethod
    def of_all(cls, parts: Sequence["Traits"]) -> "Traits":
        """What can be relied on in an objective with all these terms."""
        if len(parts) == 1:
            return parts[0]
        if len({part.scale for part in parts}) > 1:
            raise ValueError("The terms of an objective must be on one scale; put each on that of log efficiency.")
        factors = [part.hessian_factor for part in parts if part.hessian_factor is not None]
        return cls(
            scale=parts[0].scale,
            convex=all(part.convex for part in parts),
            additive=all(part.additive for part in parts),
            is_maximum=any(part.is_maximum for part in parts),
            allows_singular=any(part.allows_singular for part in parts),
            hessian_factor=max(factors) if len(factors) == len(parts) else None,
            closed_form=None,
            quadrature_error=max(part.quadrature_error for part in parts),
            known_optimum=None,
            min_weight=max(part.min_weight for part in parts),
            parameters=max(part.parameters for part in parts),
            columns=max(part.columns for part in parts),
            width=max(part.width for part in parts),
            effort=max(part.effort for part in parts),
            fits_a_rival=any(part.fits_a_rival for part in parts),
        )


class Term(ABC):
    """A function ψ(design) at each of some nodes.

    Where a method takes a ``root``, that is B with G = B Bᵀ, as (column, c, node), perhaps padded with more columns
    than the term has. W is the root of the inverse information, M⁻¹ = W Wᵀ.
    """

    nodes: Nodes
    traits: Traits

    @property
    @abstractmethod
    def relative_error(self) -> float:
        """That of a sensitivity."""

    @property
    @abstractmethod
    def reference_design(self) -> DesignMeasure:
        """A design on which the term is finite if it is on any."""

    @property
    def root_size(self) -> int:
        """The length of its roots' first axis."""
        return self.traits.columns

    @abstractmethod
    def select(self, members: Index) -> "Term":
        """The same on some of the nodes."""

    @abstractmethod
    def with_other_steps(self) -> "Term | None":
        """The same with rows that differ by about their error; None unless they come from numerical derivatives."""

    def for_one_descent(self) -> "Term":
        """See `CriterionFunction.for_one_descent`."""
        return self

    def searching(self) -> "Term":
        """The same, but with a global search behind each exact value and tangent, in place of the fits it follows."""
        return self

    def has_same_nodes(self, other: "Term") -> bool:
        """For two terms of one problem."""
        return np.array_equal(self.nodes.theta, other.nodes.theta)

    @abstractmethod
    def pieces(self) -> list["Term"]:
        """The term cut along its nodes into parts that are each evaluated at once."""

    @abstractmethod
    def values(self, design: DesignMeasure, smoothing: Smoothing) -> Array:
        """(node,); infinite where the design cannot estimate what the criterion asks for."""

    @abstractmethod
    def batch_values(self, designs: DesignBatch, smoothing: Smoothing) -> Array:
        """(design, node)."""

    @abstractmethod
    def tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        pass

    @abstractmethod
    def trace_products(
        self, root: Array, weights: Array, points: Array, node_weights: Array | None, grid_key: int | None
    ) -> Array:
        """tr(G I(x)) for a tangent's ``root`` and ``weights``: as (point, node), or summed with ``node_weights``.

        Points that come with a ``grid_key`` will come again with the same key.
        """

    def is_beyond_smoothing(self, design: DesignMeasure) -> bool:
        """Whether the design tells it nothing, in a way that no smaller ridge can lead out of."""
        return False

    def narrow_places(self, root: Array) -> Array | None:
        """(point, d): where tr(G I(x)) may have peaks that the domain's length scales do not know of."""
        return None

    @abstractmethod
    def nearly_singular(self, design: DesignMeasure) -> Mask:
        """(node,): whether ψ may have a kink near this design because M is all but singular."""

    @abstractmethod
    def whitened_information(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        """Bᵀ I(x) W, as (point, entry). Their inner products are tr(G I(x) M⁻¹ I(y)), of which a Hessian is made."""

    def curvatures(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        """Those inner products themselves, as (point, point). With many columns a term may have a quicker way."""
        entries = self.whitened_information(design, smoothing, root, points)
        return entries @ entries.T

    @abstractmethod
    def whitened_total(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> Array:
        """Bᵀ M W, as (entry,) in the same order."""

    @abstractmethod
    def gradient_images(self, root: Array, points: Array) -> Array:
        """I(x) B, as (point, entry), with the entries scaled to a size near 1."""

    @abstractmethod
    def largest_changes(self, paths: Array) -> Array:
        """(point,): the largest relative change in the rows over one step, for paths (step, direction, point, d)."""


class TermOfRows(Term):
    """One that is a function of a single model's M = Σ w f fᵀ. The compiled exchange of runs needs that."""

    @property
    @abstractmethod
    def blocks(self) -> Blocks | None:
        """If there are any, each row begins with that of a block's shift."""

    @abstractmethod
    def rows(self, points: Array) -> Array:
        """(column, rank, ..., node), for ``points`` as (..., d)."""

    @abstractmethod
    def whitened(self, design: DesignMeasure, smoothing: Smoothing) -> Whitened:
        pass
