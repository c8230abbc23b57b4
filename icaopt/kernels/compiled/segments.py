"""Finds the segment of its trajectory in which a time lies."""

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import floats, integers, kernel


@kernel(floats(2), integers(1), floats(1), floats(1), integers(1, written=True), floats(1, written=True))
def locate(starts: Array, lanes: Array, times: Array, slack: Array, segments: Array, elapsed: Array) -> None:
    """For ``starts`` as (round, trajectory), the segments are numbered in that order. One ends where the next starts.

    A time belongs to the segment that ends there, also if it is later by the share ``slack[0]`` of |time| + slack[1].
    """
    for request in range(len(times)):
        lane, time = lanes[request], times[request]
        earlier = time - slack[0] * (abs(time) + slack[1])
        low, high = 0, len(starts)
        while high - low > 1:
            middle = (low + high) // 2
            if starts[middle, lane] < earlier:
                low = middle
            else:
                high = middle
        end = starts[low + 1, lane] if low + 1 < len(starts) else time
        segments[request] = low * starts.shape[1] + lane
        elapsed[request] = max(min(time, end) - starts[low, lane], 0.0)
