from keypulse.gateway.sides.text.turns import LONGEST_WAIT, PAUSE, Turns


def test_one_typist_is_shown_as_is():
    turns = Turns()
    assert [turns.add("a", text, 0) for text in ("\b", "hi\n", "x\b")] == ["\b", "hi\n", "x\b"]


def test_a_turn_ends_at_a_new_line_or_a_pause():
    turns = Turns()
    assert turns.add("a", "one", 0) + turns.add("b", "two", 1) == "one"
    assert turns.add("a", "\n", 2) == "\nb: two"
    assert turns.add("a", "three", 3) == ""
    assert turns.deadline == 2 + PAUSE
    assert turns.advance(turns.deadline) == "\na: three"


def test_nobody_waits_for_ever():
    turns = Turns()
    shown = turns.add("a", ".", 0) + turns.add("b", "me", 0)
    shown += "".join(turns.add("a", ".", now) for now in range(1, int(LONGEST_WAIT) + 1))
    assert shown == "." * 16 + "\nb: me"


def test_a_backspace_stays_within_its_turn():
    turns = Turns()
    turns.add("a", "one\n", 0)
    assert turns.add("b", "x\b\b\by", 0) == "b: x\by"
