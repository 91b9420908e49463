"""Turns a webMUSHRA configuration into a definition."""

from __future__ import annotations

import contextlib
import html
import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..dsp.errors import EsferaError
from ..files.audio import AudioFile
from ..files.documents import Document, Place, parse_document
from ..files.folders import Folders
from .definition import MOST_CONDITIONS, MOST_ITEMS

_METHODS = {"mushra": "mushra", "bs1116": "triple", "paired_comparison": "forced-choice"}
_PROSE = re.compile(
    r"(?P<lead> *(?:- +)?)(?P<key>content|name|label|testname|popupContent|unforced) *: *"
    r"(?P<text>[^\s|>].*)",
    flags=re.IGNORECASE,
)
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^']|'')*')\s*(#[\s\S]*)?""")
_COMMENT = re.compile(r"^\s*#.*|\s#\s.*")
_UNSEEN = re.compile(r"<!--.*?(?:-->|$)|<(script|style)\b.*?(?:</\1>|$)", re.IGNORECASE)
_TAG = re.compile(r"</?([a-z]\w*+)[^<>]*+>", re.IGNORECASE)
_BREAKING = re.compile(r"br|p|div|li|tr|h\d", re.IGNORECASE)
_LAYOUTS = {1: "binaural", 2: "binaural", 5: "5.0", 6: "5.1", 8: "7.1-wav", 24: "jaulab"}
Page = dict[str, Any]


def recognises(text: str) -> bool:
    """By its 'pages'. A line of Esfera's prose may start so too, but then there are 'items'."""
    keys = re.findall(r"""^([ \t]*)["']?(pages|items)["']?[ \t]*:""", text, re.MULTILINE | re.I)
    return bool(keys) and min(keys, key=lambda key: len(key[0]))[1].lower() == "pages"


def _depth(line: str) -> int:
    return len(line) - len(line.lstrip())


def _quote_prose(text: str) -> str:
    """webMUSHRA's parser lets prose hold ': ' and stray quotes. Line numbers are kept."""
    lines = [line.expandtabs(4) for line in text.split("\n")]
    start = 0
    while start < len(lines):
        end = start + 1
        found = _PROSE.fullmatch(lines[start])
        block = re.fullmatch(r"( *(?:- +)?)\w+ *: *[|>][-+\d]* *", lines[start])
        if lead := (found or block):
            inside = len(lead[1])
            while end < len(lines) and (not lines[end].strip() or _depth(lines[end]) > inside):
                end += 1
        if found and not found["text"].startswith("#"):
            parts = [found["text"], *lines[start + 1 : end]]
            prose = " ".join(" ".join(_COMMENT.sub("", part) for part in parts).split())
            if not _QUOTED.fullmatch("\n".join(parts).strip()) and prose not in ("null", "~"):
                quoted = json.dumps(prose, ensure_ascii=False)
                lines[start:end] = [f"{found['lead']}{found['key']}: {quoted}"]
                lines[start + 1 : start + 1] = [""] * (end - start - 1)
        start = end
    return "\n".join(lines)


def _plain_text(markup: object) -> str:
    """Not by html.parser, whose time grows with the square of the tags left open."""
    text = _UNSEEN.sub("", " ".join(str(markup or "").split()))
    text = _TAG.sub(lambda tag: "\n" if _BREAKING.fullmatch(tag[1]) else "", text)
    return "\n".join(filter(None, map(str.strip, html.unescape(text).split("\n"))))


def _lowered(mapping: object) -> Page:
    return {k.strip().lower(): v for k, v in mapping.items()} if isinstance(mapping, dict) else {}


def _entries(value: object) -> list[Page]:
    return [_lowered(entry) for entry in value] if isinstance(value, list) else []


def _pages(value: object, place: Place) -> Iterator[tuple[Place, Page]]:
    if isinstance(value, list):
        for number, part in enumerate(value):
            yield from _pages(part, (*place, str(number)))
    elif page := _lowered(value):
        yield place, page | {"type": str(page.get("type")).strip().lower()}


def _yes(value: object) -> bool:
    return str(value).strip().lower() in ("true", "yes", "on")


def _web_root(path: Path, example: str) -> Path:
    """Audio paths start from the folder above 'configs', or wherever else they are found."""
    folder = path.resolve().parent
    usual = next((f.parent for f in (folder, *folder.parents) if f.name == "configs"), folder)
    roots = (usual, folder, *folder.parents[:2])
    return next((root for root in roots if Folders(root).resolve(example).is_file()), usual)


def _item(page: Page, root: Path, name: str) -> Page:
    anchors = [a for a in ("anchor35", "anchor70") if _yes(page.get(f"create{a}"))]
    files = {k: str(Folders(root).resolve(str(v))) for k, v in page["stimuli"].items()}
    return {
        "name": name,
        "instructions": _plain_text(page.get("content")),
        "file": str(Folders(root).resolve(page["reference"])),
        "conditions": files,
        "anchors": anchors,
    }


def _question(entry: Page) -> Page:
    name = entry.get("name")
    return {
        "name": "webmushra_group" if name == "group" else name,
        "label": _plain_text(entry.get("label")),
        "type": "number" if entry.get("type") == "number" else "text",
        "choices": {
            str(choice.get("value")): _plain_text(choice.get("label") or choice.get("value"))
            for choice in _entries(entry.get("response"))
        },
        "low": entry.get("min"),
        "high": entry.get("max"),
        "required": not _yes(entry.get("optional")),
    }


def _layout(file: str) -> str:
    """A browser sends each channel of a file to the output of that number."""
    if not Path(file).is_file():
        return "binaural"
    with contextlib.closing(AudioFile(Path(file))) as sound:
        if sound.channels not in _LAYOUTS:
            raise EsferaError(
                f"{file}: nothing says what its {sound.channels} channels feed. Name the "
                "loudspeakers' layout with --to."
            )
        return _LAYOUTS[sound.channels]


def convert(text: str, path: Path, layout: str | None = None) -> tuple[Document, list[str]]:
    """The definition's data, with the lines that it came from, and what could not be kept."""
    source = parse_document(_quote_prose(text), path)
    top = _lowered(source.data)
    pages = list(_pages(top.get("pages"), ("pages",)))
    kinds = Counter(page["type"] for _, page in pages if page["type"] in _METHODS)
    if not kinds:
        raise EsferaError(
            f"{source.place(('pages',))}: no page is of a type that can be imported. "
            f"Those are {', '.join(_METHODS)}."
        )
    kind = kinds.most_common(1)[0][0]
    tests = [(place, page) for place, page in pages if page["type"] == kind]
    lines: dict[Place, int] = {}
    items: list[Page] = []
    for number, (place, page) in enumerate(tests):
        if not isinstance(page.get("reference"), str) or not isinstance(page.get("stimuli"), dict):
            raise EsferaError(
                f"{source.place(place)}: this page lacks its 'reference' or 'stimuli'. Add them."
            )
        if number >= MOST_ITEMS or len(page["stimuli"]) > MOST_CONDITIONS:
            raise EsferaError(
                f"{source.place(place)}: a test may have {MOST_ITEMS} pages of {MOST_CONDITIONS} "
                "stimuli. Split it."
            )
        name = str(page.get("id") or f"page{number + 1}")
        name += f"-{number + 1}" * any(item["name"] == name for item in items)
        items.append(_item(page, _web_root(path, page["reference"]), name))
        lines["items", str(number)] = source.lines.get(place, 1)
    remarks = [
        f"{source.place(place)}: this page of type {page['type']} is left out, as a test has one "
        "method. Put it in a file of its own."
        if page["type"] in _METHODS
        else f"{source.place(place)}: a page of type {page['type']} cannot be imported."
        for place, page in pages
        if page["type"] not in (kind, "generic", "finish", "volume")
    ]
    layout = layout or _layout(items[0]["file"])
    remarks.append(
        f"{path}: read as webMUSHRA, for the layout '{layout}'. All {len(items)} {kind} pages "
        "count, in random order, and stimuli are matched to their reference in time and loudness. "
        "To change that, save it with --convert and edit the result."
    )
    prose = (_plain_text(page.get("content")) for _, page in pages if page["type"] == "generic")
    data = {
        "title": _plain_text(top.get("testname")),
        "method": _METHODS[kind],
        "instructions": "\n".join(filter(None, prose)),
        "layout": layout,
        "loudness": "reference",
        "loops": any(_yes(page.get("enablelooping")) for _, page in tests),
        "groups": [],
        "items": items,
        "questionnaire": [
            _question(entry) for _, page in pages for entry in _entries(page.get("questionnaire"))
        ],
    }
    if kind == "paired_comparison":
        unforced = next((page["unforced"] for _, page in tests if page.get("unforced")), None)
        data |= {"pairs": "reference", "undecided": bool(unforced)}
        data["words"] = {"undecided": unforced} if unforced else {}
    return Document(data, path, lines), remarks
