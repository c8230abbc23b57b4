"""Between the user's terms and the solvers': a stated problem is compiled, and what is found is put into records."""
