"""The keys of the format, written out so that renaming something in the code cannot change a file.

Each `Keys` maps a key in the file to the field of the record that holds it. Only the right-hand sides may change.
A file may leave a key out if its field has a default. `shapes.py` says what each key holds.
"""

FORMAT = "icaopt result"
VERSION = 2

Keys = dict[str, str]

DOCUMENT = ("format", "version", "certificate", "converged", "message", "parts", "problem", "search", "history")

CERTIFICATE: Keys = {
    "design": "design",
    "value": "value",
    "value_error": "value_error",
    "elb": "elb",
    "max_sensitivity": "max_sensitivity",
    "peak": "peak",
    "worst_cases": "worst_cases",
    "measure": "measure",
    "worst_efficiency": "worst_efficiency",
    "approach": "approach",
    "criterion": "criterion",
    "meaning": "meaning",
    "no_bound": "no_bound",
    "readings": "readings",
    "evidence": "evidence",
    "evidence_remark": "evidence_remark",
    "witness": "witness",
    "caveat": "caveat",
    "free_design": "free_design",
    "free_efficiency": "free_efficiency",
    "rivals": "rivals",
}
RIVAL = ("aim", "theta", "parameters", "lack_of_fit")  # the fields of each entry of "rivals", a list in this order
SEARCH: Keys = {"solver": "solver", "k": "k", "target": "target", "seed": "seed", "prove": "prove"}
STEP: Keys = {"iteration": "iteration", "value": "value", "mean_value": "mean_value", "elb": "elb", "design": "design"}
PART = ("label", "weight", "efficiency", "at_least")  # the same for "parts"; the last is left out if there is none

# From here on the keys are the arguments of public constructors, which keep their names in every release.
PROBLEM = ("space", "past", "prior_information", "n", "model", "uncertainty", "criterion")
COMPROMISE = ("space", "past", "prior_information", "n", "aims", "combine")  # in place of those, if it has "aims"
MAY_HOLD_CODE = ("model", "uncertainty", "criterion", "aims")  # each of these may be {MISSING: its description}
MISSING = "missing"

KIND = "$"  # an object is {KIND: its kind, ...}, with some of the keys below
_TRUNCATION = ("lower", "upper")
_POPULATION = (
    "countries",
    "empires",
    "assimilation",
    "revolution_rate",
    "damping",
    "uniting_threshold",
    "colony_weight",
    "competition_rate",
    "local_search",
)
OBJECTS: dict[str, tuple[str, ...]] = {
    "Design": ("points", "weights", "names", "levels", "runs", "times"),
    "Model": ("calls",),
    "Dose": ("state", "amount", "at", "duration", "every", "count", "steady_state"),
    "Space": ("factors", "candidates", "constraints", "limits", "cost"),
    "Levels": ("values",),
    "Samples": ("count", "times", "fixed", "min_gap"),
    "Arms": ("values", "sizes"),
    "Limit": ("where", "at_least", "at_most"),
    "Local": ("theta",),
    "Robust": ("thetas", "probs"),
    "Bayes": ("prior", "cubature"),
    "Minimax": ("theta", "standardized", "n_grid", "local_design"),
    "Aim": ("model", "theta", "criterion", "weight", "at_least", "name"),
    "A": ("targets",),
    "C": ("target",),
    "Compound": ("parts", "weights"),
    "Custom": ("function", "gradient", "convex", "scale"),
    "D": ("targets",),
    "Ds": ("parameters",),
    "E": ("targets",),
    "G": ("region", "relative"),
    "I": ("region", "relative"),
    "KL": ("rival", "within"),
    "L": ("targets", "weights", "matrix"),
    "Probability": ("formula",),
    "R": ("targets",),
    "T": ("rival", "within"),
    "TargetDose": ("effect", "dose", "placebo", "at", "response"),
    "priors.uniform": _TRUNCATION,
    "priors.normal": ("mean", "sd", "cov", *_TRUNCATION),
    "priors.student": ("location", "df", "scale", "scale_matrix", *_TRUNCATION),
    "priors.skewnormal": ("location", "alpha", "scale", "scale_matrix", *_TRUNCATION),
    "ICA": (*_POPULATION, "max_iter", "check_every", "polish", "patience", "equal_weights", "symmetric_about"),
    "Fedorov": ("step", "first_step", "halve_every", "max_iter", "drop_below", "merge_within", "check_every"),
    "scipy.stats": ("name", "args", "kwds"),
    "float": ("text",),
    "mapping": ("items",),
}

# A model's "calls" are pairs of one of these names and some of its keys.
_NAMES = ("predictors", "parameters", "constants")
_RESPONSE = ("family", "link", "variance", "dispersion", "covariance", "scale", "censoring", "precision")
MODEL_CALLS: dict[str, tuple[str, ...]] = {
    "Model": ("formula", *_NAMES, *_RESPONSE, "gradient", "where"),
    "from_ode": ("rates", "initial", "observe", "time", "start", "doses", "where", *_NAMES, *_RESPONSE),
    "from_information": ("function", "predictors", "parameters", "whole_design"),
    "population": ("variances", "normal", "full"),
    "correlated": ("correlation",),
    "random_intercept": ("intercept", "variance", "cluster_size"),
    "small_sample": ("n",),
}
