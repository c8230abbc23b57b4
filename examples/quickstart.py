"""How many hours of practice should subjects get, to learn best how practice leads to mastery?"""

import icaopt

model = icaopt.Model("exp(b0 + b1*x) / (1 + exp(b0 + b1*x))", predictors="x", family="binomial")
result = icaopt.locally(model, {"x": (0, 6)}, theta={"b0": -4, "b1": 1.3333}, rng=1)
print(result)

result.plot().figure.savefig("sensitivity.png", dpi=150)
print("\nThe sensitivity plot is in sensitivity.png.")
