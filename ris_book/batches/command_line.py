"""What the reader really typed, where papermill or YAML has made a whole number of it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import yaml


def _texts(name: str, words: list[str], folder: Path) -> Iterator[object]:
    for flag, first, second in zip(words, words[1:], [*words[2:], ""], strict=False):
        if flag in ("-p", "--parameters") and first == name:
            yield second
        elif flag in ("-f", "--parameters_file"):
            yield yaml.load((folder / first).read_bytes(), yaml.BaseLoader).get(name)
        elif flag in ("-y", "--parameters_yaml"):
            yield yaml.load(first, yaml.BaseLoader).get(name)


def _reads_as(text: str, number: int) -> bool:
    is_decimal = text.replace("_", "").isdecimal()
    return yaml.safe_load(text) == number or (is_decimal and int(text.replace("_", "")) == number)


def typed_as(name: str, number: int) -> str | None:
    """Return the text behind a parameter, such as "0701" for 449, if papermill's command has it."""
    with suppress(psutil.Error, OSError, ValueError, AttributeError, yaml.YAMLError):
        for parent in psutil.Process().parents()[:2]:  # Windows has a launcher in between
            if any(Path(word).stem == "papermill" for word in parent.cmdline()[:3]):
                for text in _texts(name, parent.cmdline(), Path(parent.cwd())):
                    if isinstance(text, str) and _reads_as(text, number):
                        return text
    return None
