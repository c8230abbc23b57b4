"""From a design to a lower bound on its efficiency. "The bound" in docs/mathematics.md follows the same steps.

`certify.certify` is the place to start reading.

1. A refiner gives nodes that are fit to judge the design.
2. `cuts`: each tangent to the criterion gives a function h(x) with efficiency ≥ 1/max h.
3. `mixture` and `game`: where there are several, a linear programme finds the mixture with the lowest maximum.
4. `maximizers`: that maximum is found over the design space. `bound` joins steps 2 to 4.
5. `error_budget`: the maximum is inflated for every known numerical error.

The tolerances that can make a bound false are in `icaopt.tolerances.validity`.
"""
