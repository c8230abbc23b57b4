"""The numbers that the algorithms compare against are of two kinds.

Those that bear on **validity** can make a stated value or bound false. They are all in `validity`.

All others stand at the head of the module that uses them, and bear on **speed** only, or on how near to the
optimum a design gets and how tight its bound is. Whatever design the search and the polish return, it is
certified afresh.
"""
