"""From any text to the name of a group that an option can hold."""

import re
from collections.abc import Collection, Sequence

from pmfrac._tables.cells import is_number
from pmfrac._tables.text import folded, shown

_NAME_BYTES = 100


def group_names(
    texts: Sequence[str], kind: str, taken: Collection[str]
) -> tuple[list[str], list[str]]:
    """A name for each text, and notes on the names that could not be guessed.

    Texts share a name only if they are the same whole number, or differ in nothing but case,
    accents, or spaces for hyphens. An empty text is named by its place, counted from 1.
    """
    keys = [_key(text, kind) if text else f"\0{place}" for place, text in enumerate(texts, 1)]
    first_text: dict[str, str] = {}
    notes = {}
    for key, text in zip(keys, texts, strict=True):
        if (first := first_text.setdefault(key, text)) != text:
            notes[text] = f"'{shown(text)}' and '{shown(first)}' are taken as one {kind}."
    names = {key: key for key in first_text if _word(key, kind) == key and key not in taken}
    used, repeats = {*taken, *names}, dict[str, int]()
    for key, text in first_text.items():
        if key in names:
            continue
        name = stem = f"{kind}_{key}" if key in taken else _word(key, kind)
        while name in used:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem}_{repeats[stem]}"
        used.add(name)
        names[key] = name
        if text or name != stem:
            notes[key] = f"The {kind} '{shown(text)}' is the group {name}."
    return [names[key] for key in keys], list(notes.values())


def whole_number(text: str) -> int | None:
    if not is_number(text):
        return None
    if text.isdigit():
        return int(text)
    value = float(text.translate(str.maketrans(",dD", ".ee")))
    return int(value) if 0 <= value < 1e15 and value.is_integer() else None


def _key(text: str, kind: str) -> str:
    number = whole_number(text)
    return folded(text) if number is None else f"{kind}{number}"


def _word(key: str, kind: str) -> str:
    """Letters of any script, digits and underscores, with a letter first."""
    word = key if re.fullmatch(r"\w*", key) else "_".join(re.findall(r"[^\W_]+", key))
    word = word if word[:1].isalpha() else kind + word
    return word.encode(errors="ignore")[:_NAME_BYTES].decode(errors="ignore")
