"""Plain records of what was found. Reports, plots and files are made from these, and never from a `Problem`."""
