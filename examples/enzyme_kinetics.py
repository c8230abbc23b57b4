"""Which concentrations keep an inhibition study efficient wherever in their ranges the constants lie?"""

import icaopt

model = icaopt.Model("V*S / (Km*(1 + I/Ki) + S)", predictors=["S", "I"])
ranges = {"V": 1, "Km": (2, 10), "Ki": (1, 5)}  # V only scales the response, so any value will do

result = icaopt.minimax(model, {"S": (0, 30), "I": (0, 60)}, ranges, standardized=True, rng=1)
print(result)
result.plot("efficiency").figure.savefig("enzyme_kinetics.png", dpi=150)
