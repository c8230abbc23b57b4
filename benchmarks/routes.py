"""States random problems by several routes, and counts those on which the routes disagree without a word."""

import argparse
import sys
import time
from collections import Counter

from tests.routes import compare, state


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--max-time", type=float, default=5, help="seconds for each route")
    options = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for seed in range(options.first, options.first + options.count):
        stated, started = state(seed), time.perf_counter()
        try:
            answers, silent = compare(stated, options.max_time)
        except Exception as error:  # anything but a refusal counts against the library, and the run goes on
            answers, silent = {}, [repr(error)]
        remarks = [f"{route}: {answer.said[0][:170]}" for route, answer in answers.items() if answer.said]
        is_refused = all(answer.result is None for answer in answers.values())
        outcome = "silent" if silent else "refused" if is_refused else "warned" if remarks else "agreed"
        outcomes[outcome] += 1
        if outcome != "agreed":
            heading = f"{outcome} {stated}, {time.perf_counter() - started:.0f} s"
            print(heading, *silent, *remarks, sep="\n    ", flush=True)
    print(
        f"Of {options.count} problems: {outcomes['agreed']} certified alike by every route; {outcomes['refused']} "
        f"refused by all; {outcomes['warned']} on which some route warned or refused, and the rest agreed; "
        f"{outcomes['silent']} with a silent disagreement"
    )
    return int(outcomes["silent"] > 0)


if __name__ == "__main__":
    sys.exit(main())
