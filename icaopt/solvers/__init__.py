"""Finding designs, and bounding their distance from the optimum.

`run.drive` steps a search and has it check itself. At a check, `improve` polishes, tidies and grows the best
design, and `verdict.judge` gives its value and bound.
"""
