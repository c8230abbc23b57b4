"""Simulated experiments: draw the responses, fit them all in one batch, and compare with large-sample theory."""
