"""The global searches for a design.

A `base.Solver` holds settings, and makes a `base.Search`, which holds state. `run.run` steps a search and has it
check itself from time to time: its best design is then polished and certified. `exchange` finds exact designs.
"""
