"""From a bound that a search has found to one that is proved. "The proof" in docs/mathematics.md has the same steps.

`prover` is the place to start reading, and `attempt` holds the argument.

1. `witness`: the tangents behind the bound are taken as given numbers, G = B·Bᵀ at some nodes.
2. `polar`: whatever those are, no design has more than max h/Γ of the information function.
3. `sensitivity`: max h is bounded over the space, by `branch_and_bound` on Taylor forms.
4. `value`: the design's own value is bounded, at the nodes or over a box of parameters.
5. `region_mean`: the I-criterion's integral is enclosed.

All values here are logarithms, on the scale of log efficiency.
"""
