import pytest

from gpu_narp import load_study
from tests.checks import edit, refused, run
from tests.decks import write_deck


@pytest.fixture
def deck(cards, tmp_path):
    return write_deck(cards, tmp_path / "deck")


def test_a_deck_is_its_cards(deck, cards):
    assert load_study(deck) == load_study(deck / "INPUTB") == load_study(cards)
    path = deck / "INPUTB"
    path.write_bytes(
        path.read_text().replace("  ", ", ").replace("\n 1,", "\n 1.,").replace("\n", "\r\n").encode("utf-16")
    )
    assert load_study(deck) == load_study(cards)


def test_the_legacy_five_area_deck_gives_the_results_of_its_cards(data):
    legacy, cards = (run(data / "narp-five-area" / form, 300, seed=3) for form in ("legacy", "cards"))
    assert (legacy.pool, legacy.areas, legacy.fingerprint) == (cards.pool, cards.areas, cards.fingerprint)


def test_inputc_replaces_inserts_and_deletes(deck):
    (deck / "INPUTC").write_text(
        "ZZTC\n 1 CHANGED\nZZMC\n9 0 13 26 39 2 1 1 1 1 .05 50 1 1 1000 0 0 1 5 1 1\n"
        "ZZUD\nS.N. NAME\n 1.3 'NEW101' 'NOR' 5 5 5 5 0 .1 0 0 0 0 0 0\n"
        " 0 2\n 6. 'ISL101' 'ISLE' 9 9 9 9 0 0 0 0 0 0 0 0\n"
        "ZZTD\n0 1\n 4 4 'ISLE' 'NOR' -5 7 8 1.\n" + " 0. 0. 0. 0.\n" * 5 + "ZZND"
    )
    study = load_study(deck)
    assert [unit.name for unit in study.units] == ["NOR101", "NEW101", "EAS101", "EAS201", "SOU101", "ISL101"]
    assert (study.title, study.settings.seed, study.units[-1].installed_mw) == ("CHANGED", 9, 9)
    assert [(tie.name, tie.to_area) for tie in study.ties] == [("2", "SOU"), ("3", "NOR"), ("4", "NOR")]
    edit(deck / "INPUTC", " 0 2\n", " 0 22\n")
    refused(deck, "INPUTC, row 8, SN", "0 rows with SN 22")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ZZND:END", "", "ZZND"),
        ("ZZFC:", "ZZUD:", "twice"),
        ("ZZFC:", "ZZXX:", "no such card"),
        (" 1  'NOR101'  'NOR'", " l  'NOR101'  'NOR'", "SN: 'l' is not a number"),
        ("79  79  79", "79  79", "14 values"),
        (" -58.0  35  16  0.1\n", "", "20 state values"),
        ("0.07", "1.07", "INPUTB, row 19, FOR"),
    ],
)
def test_refusals(deck, old, new, words):
    edit(deck / "INPUTB", old, new)
    refused(deck, words)
