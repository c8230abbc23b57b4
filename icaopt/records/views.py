"""What each kind of plot shows: numbers, and functions from arrays to arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from icaopt.arrays import Array
from icaopt.domains import Domain
from icaopt.domains.protocols import Protocols
from icaopt.records.certificate import CertificateRecord, CompoundPart
from icaopt.records.history import Step


class DesignView(NamedTuple):
    record: CertificateRecord
    domain: Domain


class SensitivityView(NamedTuple):
    record: CertificateRecord
    domain: Domain
    sensitivity: Callable[[Array], Array]  # (point, d) -> (point,)
    unit: float  # its natural size
    peaks: Array  # (peak, d)


class ConvergenceView(NamedTuple):
    record: CertificateRecord
    history: Sequence[Step]


class EfficiencyView(NamedTuple):
    record: CertificateRecord
    parameters: tuple[str, ...]
    central: Array  # (parameter,)
    lower: Array
    upper: Array
    efficiency: Callable[[Array], Array]  # (parameter, node) -> (node,), against the locally optimal designs
    is_costly: bool  # whether each node takes a long search


class PredictionView(NamedTuple):
    """At the central parameters. Both functions take values of the one predictor."""

    record: CertificateRecord
    domain: Domain
    means: Callable[[Array], list[Array]]  # one for each response
    variance: Callable[[Array], Array]  # of the prediction, over that of one observation
    title: str  # of the means
    labels: Sequence[str]  # of each; none if they are just numbered


class ModelCurve(NamedTuple):
    label: str
    is_a_rival: bool
    means: Callable[[Array], list[Array]]  # (point, d) -> one for each response
    title: str  # what the means are
    labels: Sequence[str]  # of each; none if they are just numbered


class CurvesView(NamedTuple):
    record: CertificateRecord
    domain: Domain
    curves: list[ModelCurve]


class AimsView(NamedTuple):
    record: CertificateRecord
    parts: Sequence[CompoundPart]


class Curve(NamedTuple):
    """One response over time, at the central parameters."""

    mean: Array
    sd: Array | None  # of one sample from a new subject; None unless the model states its variances


class ScheduleView(NamedTuple):
    record: CertificateRecord
    domain: Protocols
    curves: Callable[[Array, Array], list[Curve]]  # a setting and times -> one for each response; none without a mean
    has_random_effects: bool
    labels: Sequence[str]  # of the curves; none if they are just numbered


class Profile(NamedTuple):
    """The sensitivity as one sample or one setting of a protocol is moved, and the rest are held."""

    groups: tuple[int, ...]  # the rows of the design that the protocol stands for: one for each arm
    series: int
    values: Array  # to which it is moved
    heights: Array  # the highest over those that can be moved there; NaN if none can
    own: Array  # the values that the protocol has
    own_height: float


class ProfileView(NamedTuple):
    record: CertificateRecord
    domain: Protocols
    movable: Sequence[int]  # the predictors of which the space leaves a choice
    profiles: Callable[[int, Array], list[Profile]]  # a predictor and values of it -> for each protocol and series
    unit: float  # the sensitivity's natural size


class Views(NamedTuple):
    """Each view is made only if it is asked for, since some take work and some do not exist."""

    design: Callable[[], DesignView]
    sensitivity: Callable[[], SensitivityView]
    convergence: Callable[[], ConvergenceView]
    efficiency: Callable[[], EfficiencyView]
    prediction: Callable[[], PredictionView]
    schedule: Callable[[], ScheduleView]
    profiles: Callable[[], ProfileView]  # in place of the sensitivity, for whole protocols
    curves: Callable[[], CurvesView]
    aims: Callable[[], AimsView] | None  # in place of the efficiency over the parameters, if there are several aims
    has_protocols: bool
    has_several_models: bool  # aims or rivals, so that no one model's prediction is the point
