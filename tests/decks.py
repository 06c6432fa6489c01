"""Writes a folder of cards again as the Fortran program's deck."""

import csv


def write_deck(cards, folder):
    lines = ["A NOTE THAT MENTIONS ZZTC AND ZZND", "ZZTC:TITLE", "S.N.  DESCRIPTION", " 1 EVERYTHING"]
    for card in ("ZZMC", "ZZLD", "ZZUD", "ZZFC", "ZZOD", "ZZTD", "ZZDD"):
        header, *rows = csv.reader((cards / f"{card}.csv").read_text().splitlines())
        lines += [f"{card}:A CARD", "  ".join(header), *(["   1  2  3  4  5  6"] if card == "ZZOD" else []), ""]
        for row in rows:
            cells = [item or "'XX'" for cell in row for item in cell.split(",")]
            cuts = [0, *range(8, 29, 4)] if card == "ZZTD" else [0, len(cells)]
            lines += [" " + "  ".join(cells[cuts[at] : cuts[at + 1]]) for at in range(len(cuts) - 1)]
    folder.mkdir()
    (folder / "INPUTB").write_text("\n".join([*lines, "ZZND:END", "1 ANYTHING MAY FOLLOW"]))
    (folder / "LEEI").write_bytes((cards / "LEEI").read_bytes())
    return folder
