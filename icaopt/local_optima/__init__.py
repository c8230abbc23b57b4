"""The locally optimal value at any parameter vector, against which a standardized criterion is measured.

- `given`: from theory, or from the user's formula.
- `searched`: by a search, which remembers what it has found.
- `batch`: brackets many local optima at once, and tightens each only as far as is asked.
- `problems`: the criterion and the sensitivity of a batch, in which each node has a design of its own.
- `newton` and `curvature`: the step that improves all those designs.
"""

from icaopt.local_optima.given import KnownOptima, StatedOptima
from icaopt.local_optima.searched import SearchedOptima

__all__ = ["KnownOptima", "SearchedOptima", "StatedOptima"]
