"""What is known of the parameters, as a finite set of nodes and a way to combine the values at them.

Local has one node, robust the user's, Bayes those of a cubature rule, and minimax the worst cases found
so far. `objective.Objective` evaluates designs on any such set; `scenarios.Scenarios` refines it.
"""
