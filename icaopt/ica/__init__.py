"""The imperialist competitive algorithm alone: a box and a batch cost function. It knows nothing of designs.

`engine.found` sets up a `World`, and `engine.advance` runs one iteration: the `moves` propose new positions,
one batch scores them all, and `politics` then changes who rules whom.
"""
