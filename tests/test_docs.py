import re
from pathlib import Path

import coarsegrain

DOCS = Path(__file__).parents[1] / "docs"


def test_api_reference_has_every_public_name():
    listed = re.findall(
        r":: coarsegrain\.(\w+)$", (DOCS / "api.rst").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted(coarsegrain.__all__)


def test_each_command_of_the_validation_page_names_tests():
    commands = re.findall(
        r"`pytest (\S+)(?: -k (\w+))?`", (DOCS / "validation.md").read_text(encoding="utf-8")
    )
    assert commands
    for place, keyword in commands:
        path = DOCS.parent / place
        files = path.rglob("test_*.py") if path.is_dir() else [path]
        source = "".join(file.read_text(encoding="utf-8") for file in files)
        assert re.search(rf"^def test_\w*{keyword}", source, re.MULTILINE), (place, keyword)
