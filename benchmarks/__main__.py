"""Run the benchmarks, and print their tables as Markdown."""

import argparse
import warnings
from importlib import import_module

from benchmarks import datasets

SUITES = (
    "people",
    "naming",
    "anatomy",
    "space",
    "raw",
    "cohort",
    "extension",
    "commands",
    "cores",
    "study",
    "comparisons",
    "deviations",
    "speed",
    "labelling",
    "accuracy",
    "stability",
    "ablation",
    "segmentation",
    "profiles",
    "thinning",
    "measures",
    "maps",
    "scale",
    "paper",
    "picture",
    "manual_pictures",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    if not datasets.DATA.is_dir():
        parser.error(f"{datasets.DATA} is missing: set KDL_TEST_DATA to the folder of real data")
    warnings.filterwarnings("ignore", message=".*one point, no length")
    for suite in suites:
        import_module(f"benchmarks.{suite}").run()


if __name__ == "__main__":
    main()
