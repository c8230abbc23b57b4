"""The numbers that the algorithms compare against are of two kinds.

Those that bear on **validity** decide what a value or a bound can miss, and what it pays. They are in `validity`.
Only the compiled Givens loop keeps its own two: numba's cache would not notice a change in another file.

The others stand at the head of the module that uses them. They are there for **speed**, for a tighter bound or a
better design, or to word a refusal. Whatever design the search and the polish return, it is certified afresh.
"""
