"""Formula text to NumPy functions with exact derivatives. Only `symbolic`, `tails` and `special` need SymPy."""
