"""What the reader really typed, where papermill or YAML has made something else of it.

They turn 010 into 8, 2:8 into 128 and the folder 1.10 into 1.1. The text is still in papermill's
command, or in the file that this names.
"""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import yaml

from ..figures.display import say
from .typed import BASE_60, refuse_base_60


def _separated(words: list[str]) -> list[str]:
    """Split an option from a value that is joined to it, as in --parameters_file=a or -fa."""
    separated = []
    for word in words:
        joined = re.fullmatch(r"(--parameters\w*)=(.*)|(-[pfyb])(.+)", word, re.DOTALL)
        separated += [x for x in joined.groups() if x is not None] if joined else [word]
    return separated


def _document(flag: str, value: str, folder: Path) -> str | bytes:
    """Return the YAML that an option gives. A pipe has been emptied, and must not be waited for."""
    if flag in ("-y", "--parameters_yaml"):
        return value
    if flag in ("-b", "--parameters_base64"):
        return base64.b64decode(value)
    if flag in ("-f", "--parameters_file") and (folder / value).is_file():
        return (folder / value).read_bytes()
    return ""


def _sources(name: str, words: list[str], folder: Path) -> Iterator[tuple[Any, Any]]:
    """Yield the text that each part of a command gives this parameter, and what it becomes."""
    from papermill.cli import _resolve_type

    words = _separated(words)
    for flag, first, second in zip(words, words[1:], [*words[2:], ""], strict=False):
        if flag in ("-p", "--parameters") and first == name:
            yield second, _resolve_type(second)
        elif document := _document(flag, first, folder):
            if name in (texts := yaml.load(document, yaml.BaseLoader)):
                yield texts[name], yaml.safe_load(document)[name]


def _started_in(papermill: psutil.Process) -> Path:
    """With --cwd, papermill has left the folder in which it read its files."""
    has_moved = any(word.startswith("--cwd") for word in papermill.cmdline())
    return Path((has_moved and papermill.environ().get("PWD")) or papermill.cwd())


def _typed(name: str, value: Any) -> Any:
    with suppress(psutil.Error, ImportError, OSError, ValueError, TypeError, yaml.YAMLError):
        for parent in psutil.Process().parents()[:2]:  # Windows has a launcher in between
            if any(Path(word).stem == "papermill" for word in parent.cmdline()[:3]):
                found = _sources(name, parent.cmdline(), _started_in(parent))
                return [None, *(text for text, read in found if repr(read) == repr(value))][-1]
    return None


def _from_text(name: str, value: Any, text: Any, is_text: bool) -> Any:
    if isinstance(value, list):
        return [_from_text(name, *pair, is_text) for pair in zip(value, text, strict=True)]
    if isinstance(value, dict):
        return {key: _from_text(name, x, text.get(key), is_text) for key, x in value.items()}
    if value is None or isinstance(value, str) or text is None:
        return value
    if ":" in text and not is_text:
        raise ValueError(f"{name}: {text} has arrived as {value}. {BASE_60}")
    return text if is_text or (text.lstrip("+-").isdecimal() and text != str(value)) else value


def as_typed(name: str, value: Any, is_text: bool, is_field: bool) -> Any:
    """Return a parameter as it was typed. Without the command, say what may have gone wrong."""
    if isinstance(value, int | float | list | dict) and (text := _typed(name, value)) is not None:
        return _from_text(name, value, text, is_text)
    if is_field:
        refuse_base_60(name, value)
    if is_text and type(value) is int:
        say(f"{name} arrived as the number {value}. If you typed something else, put it in quotes.")
    return value
