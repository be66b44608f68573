"""Reads the part of a split, or the fold, that the user gave each recording."""

import re
from collections.abc import Iterable

_SPELLINGS = {
    "train": r"train(ing)?|trn|tr|learn(ing)?",
    "validation": r"val(id(ation|ate)?)?|va|dev(el(opment)?)?|tun(e|ing)",
    "test": r"test(ing)?|tst|te|eval(uation)?|h[oe]ldout",
}


def part_of(text: str) -> str | None:
    """One of train, validation and test, or a test part with its own name, such as test_external."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=\d)", " ", text.casefold()))
    key = re.sub(r"(set|data|split|part)$", "", "".join(words))
    if part := next((part for part, spelling in _SPELLINGS.items() if re.fullmatch(spelling, key)), None):
        return part
    if len(words) == 2 and "test" in words and not part_of(other := words[words[0] == "test"]):
        return f"test_{other}"
    return None


def fold_of(text: str, *, any_name: bool) -> str | None:
    """Such as "fold 3". As in scikit-learn, fold -1 is never tested."""
    if re.fullmatch(r"-1(\.0)?", text):
        return "train"
    if found := re.fullmatch(r"(?:fold|split|cv|f|k)?[\W_]*0*(\d+)(\.0)?", text.casefold()):
        return f"fold {found[1]}"
    return f"fold {text.casefold()}" if any_name and text else None


def holds_parts(cells: Iterable[str]) -> bool:
    return any(map(part_of, set(cells)))
