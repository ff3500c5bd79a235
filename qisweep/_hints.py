"""Finds the names that a user may have meant, by spelling and by meaning."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

_MOST_HINTS = 3


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _is_misspelling(written: str, word: str) -> bool:
    """Whether they differ by a letter or two. In a short word, only the order may differ."""
    if min(len(written), len(word)) < 4:
        return sorted(written) == sorted(word)
    return difflib.SequenceMatcher(None, written, word).ratio() >= 0.75


def _is_form_of(written: str, word: str) -> bool:
    """Whether what was written is the word, its plural or singular, or its first few letters."""
    shorter, longer = sorted((written, word), key=len)
    is_abbreviation = len(shorter) >= 3 and shorter == written and longer.startswith(shorter)
    return is_abbreviation or longer in (shorter, f"{shorter}s")


def misspelt(name: str, known: Iterable[str]) -> list[str]:
    """The closest known name that matches word for word, allowing for slips, as a list or []."""
    written = _words(name[:100])

    def matches(words: list[str]) -> bool:
        if "".join(words) == "".join(written) or sorted(words) == sorted(written):
            return True
        return len(words) == len(written) and all(map(_is_misspelling, written, words))

    found = [each for each in known if matches(_words(each))]
    return difflib.get_close_matches(name[:100], found, n=1, cutoff=0)


def meant(name: str, known: Iterable[str]) -> list[str]:
    """The few known names that this one could stand for, or none if that is a guess.

    `known` may map each name to words that describe it. Every word that was written must be
    accounted for, so a name is never offered for sharing a few letters.
    """
    descriptions = known if isinstance(known, Mapping) else dict.fromkeys(known, "")
    written = _words(name[:100])

    def covers(text: str) -> bool:
        words = _words(text)
        return all(any(_is_form_of(each, word) for word in words) for each in written)

    found = misspelt(name, descriptions)
    if written and not found:
        by_name = [each for each in descriptions if covers(each)]
        by_meaning = [each for each, words in descriptions.items() if covers(f"{each} {words}")]
        found = list(dict.fromkeys(by_name + by_meaning))
        found = found if len(found) <= _MOST_HINTS else by_name
    return found if len(found) <= _MOST_HINTS else []


def suggestion(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence for an unknown name: "Did you mean ...?", or `otherwise`, or all the names."""
    known = known if isinstance(known, Mapping) else list(known)
    completed = [each for each in known if len(name) > 3 and each.startswith(name)]
    if found := meant(name, known) or (completed if len(completed) <= _MOST_HINTS else []):
        return f"Did you mean {' or '.join(found)}?"
    return otherwise or (f"Use one of: {', '.join(known)}." if known else "There are none here.")


def listed(items: Sequence[str], word: str = "and") -> str:
    """Joins the items as a sentence does: "a, b and c". There must be at least one."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 point" or "2,000 points"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def capital(text: str) -> str:
    """Makes the first letter a capital. `str.capitalize` would also turn MHz into mhz."""
    return text[:1].upper() + text[1:]
