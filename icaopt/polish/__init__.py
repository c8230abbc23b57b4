"""From any design to the best one near it. `refiner.LocalRefiner` is the place to start reading.

Whatever design comes out is certified afresh, so the tolerances here decide only how fast it is found, how near it is
to the optimum, and how tidy it looks. The local optima of a standardized criterion are not certified again: each is
charged the gap of the last bound that the polish took, by a quick search for peaks.
"""
