"""What the study scripts share: a command line, progress bars and Markdown tables."""

import argparse
import warnings
from dataclasses import dataclass

from tqdm import tqdm

from xhfdb.errors import StatusWarning


@dataclass
class Table:
    title: str
    header: list
    rows: list

    def __str__(self):
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        body = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{body}\n"


def steps(items, name):
    """A progress bar on standard error."""
    return tqdm(list(items), desc=name, leave=False)


def run_studies(description, studies, runs):
    """Print the tables of the studies named on the command line, or of all.

    A study is a function of the number of runs and a seed that returns or yields tables.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}")
    parser.add_argument("--runs", type=int, default=runs, help="fields per scenario")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in studies]:
        parser.error(f"no study is named {unknown[0]!r}; choose from {', '.join(studies)}")
    if arguments.runs < 2 or arguments.seed < 0:
        parser.error("--runs must be at least 2, and --seed at least 0")
    # The studies count the flags themselves.
    warnings.simplefilter("ignore", StatusWarning)
    for name in arguments.names or studies:
        for table in studies[name](arguments.runs, arguments.seed):
            print(table, flush=True)
