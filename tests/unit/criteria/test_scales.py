import numpy as np
import pytest

from icaopt.criteria.scales import GeneralScale, InverseScale, LogScale

# The value of a design with t times the observations.
HOMOGENEOUS = [(LogScale(3), lambda t: 5 - 3 * np.log(t)), (InverseScale(), lambda t: 5 / t)]


@pytest.mark.parametrize(("scale", "value"), HOMOGENEOUS, ids=["log", "inverse"])
def test_a_homogeneous_scale_recovers_the_sample_size(scale, value):
    assert scale.sample_size_ratio(value(4), value(1)) == pytest.approx(4)
    assert scale.efficiency(value(1), value(4)) == pytest.approx(1 / 4)
    assert scale.standardized_efficiency(scale.standardized(value(1), value(4))) == pytest.approx(1 / 4)
    assert scale.log_criterion(value(1)) - scale.log_criterion(value(4)) == pytest.approx(np.log(4))
    assert scale.trace_gm(value(1)) == pytest.approx((value(np.exp(-1e-5)) - value(np.exp(1e-5))) / 2e-5)


@pytest.mark.parametrize(("scale", "value"), HOMOGENEOUS, ids=["log", "inverse"])
def test_convexity_alone_never_claims_more(scale, value):
    for t in (1.01, 1.5, 10):
        assert GeneralScale().sample_size_ratio(value(t), value(1), scale.trace_gm(value(t))) >= t
