"""What each kind of plot shows: numbers, and functions from arrays to arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from icaopt.arrays import Array
from icaopt.domains import Domain
from icaopt.records.certificate import CertificateRecord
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


class PredictionView(NamedTuple):
    """At the central parameters. Both functions take values of the one predictor."""

    record: CertificateRecord
    domain: Domain
    means: Callable[[Array], list[Array]]  # one for each response
    variance: Callable[[Array], Array]  # of the prediction, over that of one observation


class Views(NamedTuple):
    """Each view is made only if it is asked for, since some take work and some do not exist."""

    design: Callable[[], DesignView]
    sensitivity: Callable[[], SensitivityView]
    convergence: Callable[[], ConvergenceView]
    efficiency: Callable[[], EfficiencyView]
    prediction: Callable[[], PredictionView]
