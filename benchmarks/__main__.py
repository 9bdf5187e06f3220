"""Print a benchmark table: `python -m benchmarks [NAME...]`. Exits 1 if a target is missed.

With no name it is the table of speed. `long` names all the others.
"""

import importlib
import pkgutil
import sys

import benchmarks

PREFIX = "bench_"
LONG = ("catalogue", "files", "ground_kills", "kills", "payload")
"""These take minutes each: kills, gigabytes and long passes."""


def main() -> int:
    modules = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    known = [name.removeprefix(PREFIX) for name in modules if name.startswith(PREFIX)]
    wanted = [name for given in sys.argv[1:] for name in (LONG if given == "long" else [given])]
    if unknown := set(wanted) - set(known):
        print(f"no benchmark {min(unknown)}: choose from {', '.join(known)}", file=sys.stderr)
        return 2
    print("| Work | Measured | Baseline in the same run | Result | Target | Met |")
    print("|---|---|---|---|---|---|")
    all_met = True
    for name in wanted or [name for name in known if name not in LONG]:
        for row in importlib.import_module(f"benchmarks.{PREFIX}{name}").rows():
            cells = [row.work, row.measured, row.baseline, row.result, row.target]
            print(f"| {' | '.join(cells)} | {'yes' if row.met else 'NO'} |", flush=True)
            all_met &= row.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
