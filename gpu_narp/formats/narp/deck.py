"""The Fortran program's deck: INPUTB, with the changes in INPUTC."""

import re
from pathlib import Path

from gpu_narp.errors import refusal
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.narp.card_layouts import CARDS
from gpu_narp.formats.narp.card_study import study_from_cards
from gpu_narp.formats.narp.cards import MAX_ROWS
from gpu_narp.formats.tables.cells import PLAIN
from gpu_narp.formats.tables.table import Row
from gpu_narp.formats.tables.text import check_line_count, find_file, read_text
from gpu_narp.study import Study, limits

CARD_LINE = re.compile(r"\s*(ZZ[A-Z]{2})\b", re.IGNORECASE)
TOKEN = re.compile(r"""'[^',]*'(?![^\s,;])|"[^"]*"|[^\s,;]+""")

Line = tuple[int, str]
Entry = tuple[int, list[str]]


def _sections(path: Path) -> dict[str, list[Line]]:
    text = read_text(path)
    check_line_count(path, text, limits.MAX_ROWS, "rows")
    sections: dict[str, list[Line]] = {}
    current = None
    for number, line in enumerate(text.split("\n"), 1):
        match = CARD_LINE.match(line)
        card = match[1].upper() if match else None
        if card is None or (current is None and card not in ("ZZTC", "ZZMC") and line[4:5] != ":"):
            if current is not None and line.strip(" \t,;"):
                current.append((number, line))
        elif card == "ZZND":
            return sections
        elif card in sections or card not in (*CARDS, "ZZTC"):
            cause = "the card appears twice" if card in sections else "there is no such card"
            raise refusal(cause, f"Give each of ZZTC, {', '.join(CARDS)} once", path, number, card)
        else:
            current = sections[card] = []
    cause = "the deck does not reach its last card, ZZND"
    raise refusal(cause, "Check that the file is whole, and end it with ZZND", path)


def _entries(card: str, lines: list[Line]) -> list[Entry]:
    """The rows of a card, without the headings above them."""
    entries: list[Entry] = []
    for number, line in lines:
        tokens = TOKEN.findall(line)
        numbers = sum(bool(PLAIN.fullmatch(token)) for token in tokens)
        is_ruler = card == "ZZOD" and len(tokens) > 2 and tokens == [str(at + 1) for at in range(len(tokens))]
        is_words = not tokens or (not PLAIN.fullmatch(tokens[0]) and "'" not in line and numbers < len(tokens) / 2)
        if not tokens or (not entries and (is_ruler or is_words)):
            continue
        if card == "ZZTD" and entries and len(tokens) == 4 and len(entries[-1][1]) > 2:
            entries[-1][1].extend(tokens)
        else:
            entries.append((number, tokens))
    return entries


def _rows(draft: Draft, path: Path, card: str, lines: list[Line], may_delete: bool) -> list[Row]:
    columns, most = CARDS[card], MAX_ROWS.get(card, limits.MAX_ROWS)
    if len(lines) > (6 if card == "ZZTD" else 1) * most + 100:
        raise refusal(f"there are more than the limit of {most:,} rows", "Use a smaller study", path, field=card)
    names, rows = list(columns.spellings), []
    for number, tokens in _entries(card, lines):
        row = Row(path, number, dict(zip(names, tokens, strict=False)), {}, draft.problems)
        row.tail = [("", token) for token in tokens[len(names) :]]
        if may_delete and card != "ZZMC" and len(tokens) == 2 and row.number("SN") == 0:
            row.cells = {"SN": tokens[1]}
        elif len(tokens) < len(names) or (row.tail and not columns.has_tail):
            row.refuse(card, f"the row has {len(tokens)} values", f"Give {len(names)}: {', '.join(names)}")
        elif card == "ZZTD" and len(tokens) != 28:
            row.refuse(card, f"the tie has {len(tokens) - 4} state values", "Give six lines of ADM, CAP, CAPR and PROB")
        if not row.is_bad and (card == "ZZMC" or row.number("SN") is not None):
            rows.append(row)
    return rows


def _changed(rows: list[Row], changes: list[Row]) -> list[Row]:
    by_serial: dict[float, list[Row]] = {}
    for row in rows:
        by_serial.setdefault(row.number("SN"), []).append(row)
    for change in changes:
        serial, is_deletion = change.number("SN"), len(change.cells) == 1
        count = len(by_serial.get(serial, ()))
        if count > 1 or (is_deletion and not count):
            change.refuse("SN", f"INPUTB has {count} rows with SN {serial:g}", "Name an SN that it has once")
        else:
            by_serial[serial] = [] if is_deletion else [change]
    serials = list(by_serial)
    kept = len({row.number("SN") for row in rows})
    # A new row goes before the first old one with a higher SN, whether or not the old ones are in order.
    highest = [float("-inf")]
    for serial in serials[:kept]:
        highest.append(max(highest[-1], serial))
    order = sorted(zip(highest[1:] + serials[kept:], serials, strict=True), key=lambda pair: pair[0])
    return [row for _, serial in order for row in by_serial[serial]]


def _title(lines: list[Line]) -> str:
    matches = (re.match(r"\s*\d[\d.]*[\s,]+(.*)", line) for _, line in lines)
    return "\n".join(match[1].strip() for match in matches if match)


def read_deck(path: Path) -> Study:
    """Read the Fortran program's INPUTB, with the changes in INPUTC."""
    draft = Draft(path)
    sections = _sections(path)
    draft.title = _title(sections.get("ZZTC", []))
    for card in ("ZZMC", "ZZLD", "ZZUD"):
        if card not in sections:
            raise refusal(f"the card {card} is missing", f"Add a line that starts with {card}, and its rows", path)
    cards = {card: _rows(draft, path, card, sections.get(card, []), may_delete=False) for card in CARDS}
    if (changes_path := find_file(path.parent, "INPUTC")) is not None:
        changes = _sections(changes_path)
        draft.title = _title(changes.get("ZZTC", [])) or draft.title
        for card in CARDS:
            if rows := _rows(draft, changes_path, card, changes.get(card, []), may_delete=True):
                cards[card] = rows if card == "ZZMC" else _changed(cards[card], rows)
    return study_from_cards(draft, cards, path.parent)
