"""python -m paper_reproductions [source ...]: exits with 1 if any row fails."""

import argparse
import sys
import warnings
from pathlib import Path

import icaopt
from paper_reproductions import bhattacharyya, genstat, icaod, r_optimal
from paper_reproductions.ledger import Ledger

SOURCES = {"icaod": icaod, "genstat": genstat, "r-optimal": r_optimal, "bhattacharyya": bhattacharyya}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m paper_reproductions", description="Rerun the published results.")
    parser.add_argument("sources", nargs="*", metavar="source", help=f"any of {', '.join(SOURCES)}; all by default")
    parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for tables and figures")
    parser.add_argument("--replicates", type=int, default=10_000, help="of each simulation")
    options = parser.parse_args(arguments)
    for name in set(options.sources) - SOURCES.keys():
        parser.error(f"unknown source {name!r}; choose from {', '.join(SOURCES)}")
    options.output.mkdir(parents=True, exist_ok=True)

    statuses = []
    for name in options.sources or SOURCES:
        ledger = Ledger(name, options.output, options.replicates)
        with warnings.catch_warnings():  # several published runs stop short of the optimum on purpose
            warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
            SOURCES[name].reproduce(ledger)
        print(f"{SOURCES[name].__doc__.splitlines()[0]}\n\n{ledger.close()}\n")
        statuses += [row.status for row in ledger.rows]
    print(", ".join(f"{status}: {statuses.count(status)}" for status in ("matches", "differs", "new", "FAILS")))
    print(f"Tables and figures are in {options.output}.")
    return int("FAILS" in statuses)


if __name__ == "__main__":
    sys.exit(main())
