"""The Fisher information of a design: what a model must supply, and how that is evaluated on a domain."""
