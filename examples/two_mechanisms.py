"""Is an enzyme inhibited competitively or not? A design that tells the two apart, whichever is true.

The mechanisms are those of Atkinson (2012), Optimum experimental designs for choosing between competitive and
non-competitive models of enzyme inhibition. S is the concentration of the substrate, and I that of the inhibitor.
"""

import icaopt
from icaopt import Aim, Model, criteria

competitive = Model("V*S/(Km*(1 + I/Ki) + S)", "S I")
noncompetitive = Model("V*S/((Km + S)*(1 + I/Ki))", "S I")
if_competitive = {"V": 7.3, "Km": 4.4, "Ki": 2.6}
if_not = {"V": 8.7, "Km": 8.1, "Ki": 12.1}
anywhere = {"V": (0.1, 100), "Km": (0.1, 100), "Ki": (0.1, 100)}

aims = [
    Aim(competitive, if_competitive, criteria.T(noncompetitive, within=anywhere), name="reject non-competitive"),
    Aim(noncompetitive, if_not, criteria.T(competitive, within=anywhere), name="reject competitive"),
    # The winner's parameters must still be estimated well.
    Aim(competitive, if_competitive, "D", at_least=0.8, name="estimate competitive"),
    Aim(noncompetitive, if_not, "D", at_least=0.8, name="estimate non-competitive"),
]
result = icaopt.compromise(aims, {"S": (0, 30), "I": (0, 40)}, rng=1)
print(result)
print(f"\n{result.exact(24, step={'S': 0.5, 'I': 0.5}, rng=1)}")

result.plot("curves", over="S").figure.savefig("two_mechanisms.png", dpi=150)
result.save("two_mechanisms.json")
