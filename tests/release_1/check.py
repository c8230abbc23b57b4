"""The two promises to release 1, whose public names and saved files are in this folder. Never regenerate those.

The public names keep their arguments (order, kind and plain defaults), and the saved files open whole.
"""

import importlib
import inspect
import json
import warnings
from pathlib import Path

import numpy as np

import icaopt

HERE = Path(__file__).parent


def arguments(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = (bool, int, float, str, type(None))
    return [
        [
            p.name,
            p.kind.name,
            "required" if p.default is p.empty else repr(p.default) if isinstance(p.default, plain) else "optional",
        ]
        for p in found
        if not p.name.startswith("_")
    ]


def broken_names():
    for path, old in json.loads((HERE / "surface.json").read_text()).items():
        module, names = path.split(":")
        try:
            thing = importlib.import_module(module)
            for name in names.split("."):
                thing = getattr(thing, name)
        except (ImportError, AttributeError):
            yield f"{path} is gone"
            continue
        new = arguments(thing) or []
        by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
        for place, (name, kind, default) in enumerate(old or []):
            if kind.startswith("VAR"):
                continue
            if name not in by_name:
                yield f"{path} lost {name}"
            elif kind != "KEYWORD_ONLY" and by_name[name][:2] != (place, kind):
                yield f"{path} moved {name}"
            elif default != "required" and by_name[name][2] == "required":
                yield f"{path} now requires {name}"
            elif default not in ("required", "optional", by_name[name][2]) and by_name[name][2] != "None":
                yield f"{path} changed the default of {name}"
        known = {name for name, _, _ in old or []}
        for name, kind, default in new if old is not None else []:
            if name not in known and default == "required" and not kind.startswith("VAR"):
                yield f"{path} now requires {name}"


def load(name):
    given = {"model": icaopt.Model(lambda x, v, k: v * x / (k + x), "x")} if name == "python-function" else {}
    return icaopt.load(HERE / "saved" / f"{name}.json", **given)


def broken_files():
    for name, old in json.loads((HERE / "expected.json").read_text()).items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                result = load(name)
            assert np.array_equal(result.design.points, old["points"]), "points differ"
            assert np.allclose(result.design.weights, old["weights"], rtol=1e-12, atol=0), "weights differ"
            assert (result.value, result.elb, result.converged) == (old["value"], old["elb"], old["converged"]), (
                "figures differ"
            )
            assert len(result.history) == old["steps"], "history differs"
            assert np.isclose(result.problem.value(result.design), old["value"], rtol=1e-4), "the problem differs"
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
                result.resume(max_iter=1)
        except Exception as error:
            yield f"{name}.json: {type(error).__name__}: {error}"
