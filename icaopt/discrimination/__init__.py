"""Designs that tell a true model from a rival: the criteria T and KL as terms of an objective.

With d(x, β) for the distance at x from the true model to the rival with the parameters β, a design's *lack of fit* is

    φ(ξ) = min over β in a box of Σ wᵢ·d(xᵢ, β).

It is concave in the design, and d(x, β) is a tangent for *any* β in the box. So the ceiling max d(x, β) on all designs
is always safe, and a bound can only be false if the minimum is missed.

- `misfit` evaluates the sum, and `descent` takes it to a local minimum, for many fits at once.
- `scan` seeks the global minimum, at the points that `layout` gives.
- `comparison` ties those to a design space.
- `term` follows the minima that are known while the design moves, and `refiner` looks for those that it has missed.

Reference: Atkinson and Fedorov (1975), Biometrika 62, 57-70.
"""
