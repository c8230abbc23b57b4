"""The distributions of responses that one mean does not describe, and of responses that differ in their family."""
