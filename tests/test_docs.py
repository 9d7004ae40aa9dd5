"""The code that a new user copies first runs, and prints what the README shows."""

import re
from pathlib import Path

import matplotlib

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_readme_shows_its_example_s_real_output(capsys):
    (code,), (output,) = blocks("README.md", "python"), blocks("README.md", "text")
    exec(code, {})
    assert capsys.readouterr().out.split() == output.split()


def test_getting_started_runs_and_recovers_its_field():
    matplotlib.use("agg")
    names = {}
    exec("\n".join(blocks("docs/getting-started.md", "python")), names)
    ratio = names["fit"].sel(parameter="ratio")
    assert abs(ratio.estimate - 2) < 4 * ratio.standard_error
