"""Several aims as one objective. Each aim has an objective of its own, which becomes a single node of the whole.

`term` makes that node, and `refiner` keeps each aim's own nodes, and any floors, fit for the design.
"""
