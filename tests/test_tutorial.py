"""The manual's `console` blocks: each command is run as written, and must print what the page shows."""

import csv
import io
import re
import shlex
import shutil
from contextlib import chdir, redirect_stdout
from pathlib import Path
from textwrap import dedent

import pytest

from coarsegrain.cli import execute

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
GUIDES = "".join(
    path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("docs/*.md")) if path.stem != "tutorial"
)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
LEFT_OUT = "…"


def steps(text=PAGE):
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        command, *shown = dedent(block).replace("\\\n", "").splitlines()
        yield command.removeprefix("$ "), [line for line in shown if line.strip() not in ("", LEFT_OUT)]


def agrees(shown, printed):
    """The same words, and numbers that differ by at most one in their last digit."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        abs(float(one) - float(other)) <= 1.01 * 10 ** -len(one.partition(".")[2]) * ("." in one)
        for one, other in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    shutil.copytree(ROOT / "catalogs", folder / "catalogs")
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", GUIDES, re.DOTALL):
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def run(command, folder):
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        assert execute(shlex.split(command)[1:]) == 0
    return printed.getvalue().splitlines()


def row(lines, closure):
    return next(line for line in lines if line.startswith(closure + " "))


OFFLINE = [step for step in steps() if " online " not in step[0]]
(ONLINE,) = (step for step in steps() if step not in OFFLINE)
# The guides quote only the terminal, and a report would take most of their time.
OFFLINE += [(command.replace(" --out ", " --no-report --out "), shown) for command, shown in steps(GUIDES)]


@pytest.mark.parametrize(
    ("command", "shown"), OFFLINE, ids=[command.split("/")[-1] for command, _ in OFFLINE]
)
def test_command_prints_what_is_shown(command, shown, folder, drafts):
    printed = run(command, folder)
    remaining = iter(printed)
    assert shown
    for line in shown:
        assert any(agrees(line, other) for other in remaining), "\n".join([line, "is not in", *printed])


def test_online_check_supports_what_is_said_of_it(folder):
    """The gyre is chaotic, so another processor gives other digits. They must stay within sampling error."""
    command, shown = ONLINE
    printed = run(command, folder)
    for line in (*shown[:2], shown[-1]):
        assert any(agrees(line, other) for other in printed), line

    with open(folder / "out/online/online.csv", encoding="utf-8") as file:
        scores = {case["closure"]: case for case in csv.DictReader(file)}
    assert set(scores) == {line.split()[0] for line in shown[2:-1]}
    for closure in scores:
        ours, theirs = (
            re.findall(r"(\S+) \((\S+) to (\S+)\)", row(lines, closure)) for lines in (shown, printed)
        )
        assert len(ours) == len(theirs) >= 2
        for (value, low, high), (new, new_low, new_high) in zip(ours, theirs, strict=True):
            widths = float(high) - float(low) + float(new_high) - float(new_low)
            assert abs(float(new) - float(value)) <= widths, (closure, value, new)
    assert 0.3 < float(scores["mom6_zb20_smooth4"]["eke_ratio"]) < 1.3


def test_settings_for_mom6_are_those_fitted_and_tried(folder):
    (command, shown), *_ = (step for step in OFFLINE if step[0].endswith("out/mom6"))
    run(command, folder)  # finds the work done if the test above has run
    report = (folder / "out/mom6/report.html").read_text(encoding="utf-8")
    assert re.findall("#override .*", PAGE) == re.findall("#override .*", report)
    scaling = float(re.search(r"#override ZB_SCALING = (\S+)", PAGE)[1])
    assert f"κ = {scaling} " in shown[-1]
    assert f"{re.search(r'--closure [^ ]+', command)[0]} --coefficient {scaling:.2f} " in ONLINE[0]
