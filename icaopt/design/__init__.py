"""`Design`, and the way to one from whatever users give in its place."""

from icaopt.design.design import Design
from icaopt.design.reading import as_design, groups_in_order, in_order, recoded

__all__ = ["Design", "as_design", "groups_in_order", "in_order", "recoded"]
