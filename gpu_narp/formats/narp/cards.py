"""A folder of NARP cards, each a .csv or .txt file."""

from pathlib import Path

from gpu_narp.errors import log, refusal
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.narp.card_layouts import CARDS
from gpu_narp.formats.narp.card_study import study_from_cards
from gpu_narp.formats.tables.table import Row, read_table
from gpu_narp.formats.tables.text import files_in, find_file, read_text
from gpu_narp.study import Study, limits

MAX_ROWS = {"ZZLD": limits.MAX_AREAS, "ZZUD": limits.MAX_UNITS, "ZZTD": limits.MAX_TIES}


def read_cards(folder: Path) -> Study:
    """Read a folder with a file for each of NARP's cards."""
    draft = Draft(folder)
    cards: dict[str, list[Row]] = {}
    for card, columns in CARDS.items():
        with draft.reading():
            if (path := find_file(folder, card)) is not None:
                cards[card] = read_table(path, columns, draft.problems, MAX_ROWS.get(card, limits.MAX_ROWS))
            elif card in ("ZZMC", "ZZLD", "ZZUD") or (card == "ZZTD" and len(cards.get("ZZLD", ())) > 1):
                raise refusal(f"the card {card} is missing", f"Add {card}.csv to this folder", folder)
            elif others := [path.name for path in files_in(folder) if path.name.upper().startswith(card)]:
                log.warning("%s is not read. To use it, save it as %s.csv.", others[0], card)
    with draft.reading():
        if (path := find_file(folder, "ZZTC")) is not None:
            lines = (line.strip(",;\t ").strip('"') for line in read_text(path, may_be_empty=True)[:10_000].split("\n"))
            draft.title = "\n".join(filter(None, lines))
    return study_from_cards(draft, cards, folder)
