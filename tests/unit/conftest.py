import numpy as np
import pytest


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    """As the public entry points have it: overflow and 0/0 are expected inside."""
    with np.errstate(all="ignore"):
        yield
