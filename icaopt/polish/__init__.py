"""From any design to the best one near it. `refiner.LocalRefiner` is the place to start reading.

Nothing here bears on validity: whatever design comes out is certified afresh. The tolerances decide only how fast
it is found, how near it is to the optimum, and how tidy it looks.
"""
