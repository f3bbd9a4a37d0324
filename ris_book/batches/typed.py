"""Reading values as people type them. Nothing here is evaluated as code."""

import re
from decimal import Decimal
from typing import Any

MAX_RANGE = 10_000
BASE_60 = "In YAML, put a range in quotes: 10:5:30 is a base-60 number there."
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("none", "null"), None),
    **dict.fromkeys(("inf", "+inf", ".inf", "infinity"), float("inf")),
    **dict.fromkeys(("-inf", "-.inf", "-infinity"), -float("inf")),
}


def _number(value: Decimal) -> int | float:
    return (
        int(value) if value == value.to_integral_value() and abs(value) < 10**19 else float(value)
    )


def _range(name: str, text: str) -> list[int | float]:
    parts = text.split(":")
    if len(parts) > 3 or not all(_NUMBER.fullmatch(part) for part in parts):
        raise ValueError(f"{name} must be a range start:stop or start:step:stop, got {text!r}.")
    start, *middle, stop = map(Decimal, parts)
    step = middle[0] if middle else Decimal(1)
    hint = ""
    if middle and 0 < stop <= middle[0] - start:  # it makes sense as start:stop:step
        hint = f" The step stands in the middle, as in MATLAB. Did you mean {start}:{stop}:{step}?"
    if step == 0 or not 0 <= (stop - start) / step < MAX_RANGE:
        raise ValueError(
            f"{name} must be a range start:step:stop of 1 to {MAX_RANGE} values, got {text!r}."
            + hint
        )
    values = [_number(start + i * step) for i in range(int((stop - start) / step) + 1)]
    if hint and len(values) == 1:
        raise ValueError(f"{name} = {text} would be the one value {start}.{hint}")
    return values


def _item(name: str, text: str) -> list[Any]:
    word = text.strip("'\"").lower()
    if ":" in word:
        return _range(name, word)
    return [
        _number(Decimal(word)) if _NUMBER.fullmatch(word) else _WORDS.get(word, text.strip("'\""))
    ]


def _row(name: str, text: str) -> list[Any]:
    if re.search(r"\d,0\d", text):
        raise ValueError(
            f"{name} = {text!r} could be one number or a list. Write a decimal point and no "
            "thousands separator, as in 0.05 or 1000."
        )
    items = re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text))
    return [value for item in items if item for value in _item(name, item)]


def refuse_base_60(name: str, value: Any) -> None:
    """Refuse a whole number that is more likely what YAML makes of start:step:stop."""
    for number in value if isinstance(value, list) else [value]:
        if type(number) is not int or number < 3600:
            continue
        start, step, stop = number // 3600, number // 60 % 60, number % 60
        is_round = number % 10 == 0 or number.bit_count() == 1
        if step and start + step <= stop and ((stop - start) % step == 0 or not is_round):
            raise ValueError(
                f"{name} = {number} may stand for the range {start}:{step}:{stop}. {BASE_60} "
                f"If you mean the number, write {number}.0."
            )


def parse(name: str, value: Any) -> Any:
    """Turn text into a number, a truth value, a word, a list or a list of lists.

    >>> [parse("x", text) for text in ("1e3", "true", "0:5:10", "[0, 10]", "[1 2; 3 4]")]
    [1000, True, [0, 5, 10], [0, 10], [[1, 2], [3, 4]]]
    """
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0):
        # In a list, the text "0:5:10" stands for its values, and "[1, 2]" for one row.
        items = [(parse(name, x), isinstance(x, str) and "[" not in x) for x in value]
        return [
            x
            for item, spread in items
            for x in (item if spread and isinstance(item, list) else [item])
        ]
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-").translate(str.maketrans("(){}", "[][]"))
    bracketed = text.startswith("[") and text.endswith("]")
    inner = text[1:-1] if bracketed else text
    if re.fullmatch(r"(\s*\[[^\[\]]*\]\s*[,;]?)+\s*", inner):
        return [_row(name, row) for row in re.findall(r"\[([^\[\]]*)\]", inner)]
    if "[" in inner or "]" in inner:
        raise ValueError(f"{name} must be a value or a list such as [0, 10], got {value!r}.")
    rows = [row for part in inner.split(";") if (row := _row(name, part))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        return rows
    flat = [item for row in rows for item in row]
    return flat[0] if len(flat) == 1 and not bracketed and ":" not in text else flat
