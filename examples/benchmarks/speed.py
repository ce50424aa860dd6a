"""splitmodel's speed beside its peers: python speed.py [section ...] [--small] [--only NAME ...]

Times run from data in memory to the answer, modelling and compiling included. The exit status is 1 if a
section broke, and 0 otherwise, whether or not the targets are met.
"""

import argparse
import importlib
import json
import sys
import time
import traceback
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from speed_bench import Bench
from speed_report import Report, describe_machine, print_targets

SECTIONS = ("cvxpy", "splitting", "specialists", "stepsize", "overhead", "path", "scale")


def read_arguments(argv):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"{', '.join(SECTIONS)}; default: all")
    parser.add_argument("--small", action="store_true", help="fewer, smaller models: checks the command")
    parser.add_argument("--only", nargs="+", default=(), metavar="NAME", help="only the rows of these models")
    parser.add_argument("--repeats", type=int, metavar="N", help="runs per median; default: 5, or 1 if small")
    parser.add_argument("--out", type=Path, default=Path("build/speed"), metavar="DIR", help="%(default)s")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; the choices are {', '.join(SECTIONS)}")
    if arguments.repeats is None:
        arguments.repeats = 1 if arguments.small else 5
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


def main(argv=None):
    arguments = read_arguments(argv)
    arguments.out.mkdir(parents=True, exist_ok=True)
    machine = describe_machine()
    print("# Speed\n", *(f"- {key}: {value}" for key, value in machine.items()), sep="\n")
    settings = {"small": arguments.small, "only": arguments.only, "repeats": arguments.repeats}
    reports, broken = [], []
    with closing(Bench(**settings)) as bench:
        for name in arguments.sections or SECTIONS:
            report, started = Report(name), time.perf_counter()
            try:
                importlib.import_module(f"speed_{name}").run(bench, report)
            except Exception:
                # The sections that follow are still worth their minutes.
                traceback.print_exc()
                broken.append(name)
            if report.rows:
                print_targets(report.targets)
                print(f"\nThe {name} section took {time.perf_counter() - started:.0f} s.", flush=True)
                saved = {"machine": machine, **settings, **asdict(report)}
                (arguments.out / f"{name}.json").write_text(json.dumps(saved, indent=1, default=asdict))
                reports.append(report)
    if unknown := set(arguments.only) - bench.offered:
        print(
            f"No model {', '.join(sorted(unknown))} among {', '.join(sorted(bench.offered))}.",
            file=sys.stderr,
        )
    if len(reports) > 1:
        print("\n## All targets")
        print_targets([target for report in reports for target in report.targets])
    if arguments.small or arguments.only:
        print("\nThis was a partial run: the targets are set for all the models at full size.")
    if ratios := [ratio for report in reports for ratio in report.ratios]:
        importlib.import_module("speed_plot").draw(ratios, machine, arguments.out / "ratios.png")
    print(f"\nResults are in {arguments.out}.", *(f"The {name} section broke." for name in broken))
    return int(bool(broken or unknown))


if __name__ == "__main__":
    sys.exit(main())
