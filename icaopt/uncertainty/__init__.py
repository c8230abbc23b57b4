"""What is known of the parameters, and which nodes stand for it.

`Local` has one node, `Robust` the user's, `Bayes` those of a cubature rule, and `Minimax` the worst cases found so
far. Tied to a model's parameters, each is a `ParameterSet`; tied to a criterion too, it gives a `NodeRefiner`.
"""
