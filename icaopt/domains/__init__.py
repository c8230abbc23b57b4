"""Sets of points, measures on them, and searches over them. Nothing here knows of models."""

from icaopt.domains.base import Domain, EmptyDomain, Events, Features, Grid
from icaopt.domains.kinds import Box, ConstrainedBox, Table

__all__ = ["Box", "ConstrainedBox", "Domain", "EmptyDomain", "Events", "Features", "Grid", "Table"]
