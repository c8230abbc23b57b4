"""What can still be said when a search is cut short before any design has been certified."""

from collections.abc import Sequence

import numpy as np

from icaopt.compiling.compromise_statement import Compromise
from icaopt.compiling.protocol_domain import as_protocols
from icaopt.compiling.statement import Statement
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.limits import as_weight_limits
from icaopt.records.certificate import CertificateRecord
from icaopt.space import as_domain

POINTS_PER_PARAMETER = 3


def spread_design(statement: Statement | Compromise, k: int | None) -> Design:
    """One all over the space, which takes no evaluation of the model."""
    model, space = statement.model, statement.space
    domain = as_domain(space, model.predictors)
    names: Sequence[str] = model.predictors
    if space._sampling is not None:
        domain = as_protocols(space._sampling, names, domain, None)
        names = [names[predictor] for predictor in domain.columns.predictors]
    count = min(POINTS_PER_PARAMETER * len(model.parameters), k or np.inf)
    spread = DesignMeasure.uniform(domain.sample(int(count)))
    spread = as_weight_limits(space._limits, domain, names, space._categories).enforce(spread, k or np.inf)
    if isinstance(domain, Protocols):
        return Design._of_groups(domain.columns.groups(spread), model.predictors, space._categories)
    return Design._trusted(spread, model.predictors, space._categories)


def uncertified_record(statement: Statement | Compromise, design: Design, value: float) -> CertificateRecord:
    """The only bound that needs no work is 0. ``value`` is that on a search's own nodes, or NaN."""
    return CertificateRecord(
        design=design,
        value=value,
        value_error=np.inf,
        elb=0.0,
        max_sensitivity=None,
        peak=None,
        worst_cases=None,
        measure=None,
        worst_efficiency=None,
        approach=statement.approach,
        criterion=statement.label,
        meaning=statement.meaning_of_value(),
        no_bound=None,
        readings=statement.readings,
    )
