"""A short memory, since the steps of a search ask about the same design in turn."""

from collections.abc import Callable
from typing import Any, TypeVar

from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignMeasure

T = TypeVar("T")

MOST_ANSWERS = 16
MOST_NODES = 1024  # the answers for more nodes take too much room


class RecentAnswers:
    """Answers are kept by the design's numbers, so the memory can change no result."""

    def __init__(self, nodes: int) -> None:
        self._enabled = nodes <= MOST_NODES
        self._answers: dict[Any, Any] = {}

    def recall(self, work: Callable[[DesignMeasure, Smoothing], T], design: DesignMeasure, smoothing: Smoothing) -> T:
        if not self._enabled:
            return work(design, smoothing)
        key = (work.__name__, design.points.tobytes(), design.weights.tobytes(), smoothing)
        answer = self._answers.get(key)
        if answer is None:
            if len(self._answers) >= MOST_ANSWERS:
                self._answers.clear()
            answer = self._answers[key] = work(design, smoothing)
        return answer
