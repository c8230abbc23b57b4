"""Differential equations with switches and doses, solved together with their sensitivities.

`system` turns the user's text into tapes. `course` follows trajectories from event to event, and between two events
a flow carries them: `linear` exactly, or `stepped` by the Radau method. `solutions` keeps what has been solved.
"""
