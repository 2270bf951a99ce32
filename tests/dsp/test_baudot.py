import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.dsp import baudot
from keypulse.dsp.baudot import FIGS, LTRS

SHOWN = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-$',!:(\")=?+./; \n"
SPACE = 4


def unshifted(text):
    return baudot.encode(text).translate(None, bytes([FIGS, LTRS]))


@given(st.text(SHOWN))
def test_what_baudot_has_comes_back_unchanged(text):
    assert baudot.decode(baudot.encode(text)) == text


@given(st.text())
def test_any_text_becomes_what_baudot_has(text):
    assert set(baudot.decode(baudot.encode(text))) <= set(SHOWN)


@given(st.lists(st.integers(0, 31)))
def test_any_codes_give_only_printable_text(codes):
    assert set(baudot.decode(codes)) <= set(SHOWN)


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("José Muñoz", "JOSE MUNOZ"),
        ("apt #4 & 5", "APT NO.4 + 5"),
        ("jo@example.org", "JO(AT)EXAMPLE.ORG"),
        ("can\u2019t [breathe]\u2026", "CAN'T (BREATHE)..."),
        ("\U0001f525", ":FIRE:"),
        ("lo\ufffdt", "LO(?)T"),
        ("\ufeffa\x07\x00b\u2028c", "AB\nC"),
    ],
)
def test_stand_ins(typed, shown):
    assert baudot.decode(baudot.encode(typed)) == shown


def test_the_shift_is_stated_after_figures_and_a_space():
    assert list(baudot.encode("1 1 Q")) == [FIGS, 0x17, SPACE, FIGS, 0x17, SPACE, LTRS, 0x17]


def test_the_shift_is_repeated_in_long_text():
    assert [at for at, code in enumerate(baudot.encode("A" * 150)) if code == LTRS] == [0, 73, 146]


@pytest.mark.parametrize("text", ["919 555 0100", "1 (919) 555-0100", "12 - 14", "3 10:30 $5.50 ..."])
def test_a_sender_that_keeps_figures_across_a_space(text):
    assert baudot.decode(bytes([FIGS]) + unshifted(text)) == text


@pytest.mark.parametrize("text", ["123 MAIN ST", "2 PEOPLE HURT", "12 OAK", "4 WERE HERE", "9 AM", "7 ELM"])
def test_a_sender_that_expects_a_space_to_restore_letters(text):
    assert baudot.decode(bytes([FIGS]) + unshifted(text)) == text


def test_a_sender_that_states_its_shifts_is_never_second_guessed():
    codes = baudot.encode("1 A 1") + unshifted(" .-8,")
    assert baudot.decode(codes) == "1 A 1 .-8,"


def test_a_repeated_shift_inside_a_number_changes_nothing():
    assert baudot.decode(bytes([FIGS]) + unshifted("555 01") + baudot.encode("00")) == "555 0100"


@pytest.mark.parametrize("ending", [[8, 2], [8], [2], [8, 8, 2]])
def test_every_line_ending_is_one_new_line(ending):
    assert baudot.decode([3, *ending, 3]) == "A\nA"
