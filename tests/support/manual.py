"""The examples of a page of the manual, so that a test can run them as they are printed."""

import re
import shlex

from . import ROOT


def blocks(page, kind=r"\w+"):
    """The text of the page's fenced blocks in one language, such as yaml."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"^```{kind}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    """The arguments of each `esfera` command in the page's shell blocks, in order."""
    script = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"^esfera (.*)", script, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]
