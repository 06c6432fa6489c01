"""Inputs that are too large, and a seeded fuzz of the readers."""

import random
import tracemalloc

import pytest

from gpu_narp import InputError, load_study, save_study
from gpu_narp.formats.draft import Draft
from gpu_narp.prepare import prepare
from gpu_narp.study import limits
from tests.checks import refused
from tests.decks import write_deck
from tests.operators import write_operators_study
from tests.systems import every_feature, two_areas

JUNK = [
    b"",
    b"-1",
    b"0",
    b"1e308",
    b"nan",
    b"99999999999999999999999",
    b"0.5",
    b"53",
    b'"',
    b"'",
    b",",
    b";",
    b"\n",
    b"\x00",
    b"\xff",
    b"%",
    b"ZZND",
    b"AREA:",
    b"9999",
    "é²٣".encode(),
]


def test_a_huge_file_is_refused_unread(cards):
    with (cards / "LEEI").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    tracemalloc.start()
    refused(cards, "LEEI", "256 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.long_except("areas-5000")
@pytest.mark.parametrize(
    ("table", "most"), [("areas", limits.MAX_AREAS), ("units", limits.MAX_UNITS), ("load", limits.MAX_STEPS)]
)
def test_too_many_rows_are_refused_before_any_is_built(tmp_path, table, most, monkeypatch):
    save_study(two_areas(), tmp_path)
    header, row = (tmp_path / f"{table}.csv").read_text().splitlines(keepends=True)[:2]
    (tmp_path / f"{table}.csv").write_text(header + row * (most + 1))
    built, add = [], Draft.add
    monkeypatch.setattr(Draft, "add", lambda *arguments: built.append(1) or add(*arguments))
    refused(tmp_path, f"{table}.csv", f"limit of {most:,}")
    assert len(built) < 10


@pytest.mark.parametrize(
    "option",
    [
        "--years=0",
        "--years=2000000000",
        "--seed=-1",
        "--workers=0",
        "--load-scale=nan",
        "--load-add=inf",
        "--tolerance=0",
        "--resume",
        "--backend=gpu",
    ],
)
def test_options_out_of_range(cli, option):
    assert "Traceback" not in cli("run", "five-area", option, status=2).err


def mutated(content, chance):
    at = chance.randrange(min(len(content), chance.choice([400, 10**9])))
    lines = content.split(b"\n")
    line = chance.randrange(len(lines))
    return chance.choice(
        [
            content[:at] + chance.choice(JUNK) + content[at + chance.randrange(4) :],
            content[:at] + chance.choice(JUNK) + content[at:],
            content[:at] + bytes([chance.randrange(256)]) + content[at + 1 :],
            content[:at],
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
        ]
    )


@pytest.mark.long
@pytest.mark.parametrize("form", ["cards", "deck", "native", "operators"])
def test_fuzz_finds_only_clean_refusals(form, cards, tmp_path, rounds=100):
    folder = cards if form == "cards" else tmp_path / form
    if form == "deck":
        write_deck(cards, folder)
    elif form == "native":
        save_study(every_feature(), folder)
    elif form == "operators":
        write_operators_study(folder)
    chance, refusals = random.Random(form), 0
    files = sorted(set(folder.iterdir()) - {folder / "expected.json"})
    for _ in range(rounds):
        path = chance.choice(files)
        original = path.read_bytes()
        path.write_bytes(mutated(original, chance))
        try:
            prepare(load_study(folder), 1)
        except InputError as error:
            refusals += 1
            assert all(problem.cause and problem.remedy for problem in error.problems)
        path.write_bytes(original)
    assert rounds / 3 < refusals < rounds
