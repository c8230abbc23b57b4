"""What each part of a bound rests on."""

from collections.abc import Mapping, Sequence
from typing import Literal

Kind = Literal["proved", "enumerated", "estimated", "searched"]
Evidence = Mapping[str, Kind]

KINDS: tuple[Kind, ...] = ("proved", "enumerated", "estimated", "searched")
CONCLUSIVE = ("proved", "enumerated")

SENSITIVITY = "sensitivity"
WORST_CASE = "worst case"
LOCAL_OPTIMA = "local optima"
RIVAL = "rival"
PRIOR = "prior"
MEAN_OVER_REGION = "mean over region"
MAXIMUM_OVER_REGION = "maximum over region"
MODEL = "model"
CRITERION = "criterion"

# In this order, and with the words by which a result prints them.
PARTS = {
    SENSITIVITY: "the largest sensitivity",
    WORST_CASE: "the worst case",
    LOCAL_OPTIMA: "the local optima",
    RIVAL: "the nearest rival",
    PRIOR: "the prior mean",
    MEAN_OVER_REGION: "the mean prediction variance",
    MAXIMUM_OVER_REGION: "the largest prediction variance",
    MODEL: "the model's information",
    CRITERION: "the criterion's gradient",
}


def is_conclusive(evidence: Evidence) -> bool:
    return bool(evidence) and all(kind in CONCLUSIVE for kind in evidence.values())


def weakest(each: Sequence[Evidence]) -> dict[str, Kind]:
    """That of a bound which rests on all of these."""
    parts = {part for evidence in each for part in evidence}
    return in_order({part: max((own[part] for own in each if part in own), key=KINDS.index) for part in parts})


def in_order(evidence: Evidence) -> dict[str, Kind]:
    return {part: evidence[part] for part in PARTS if part in evidence}
