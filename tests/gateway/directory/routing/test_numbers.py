import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.gateway.directory.routing.county import esn_of_number, load, refusal

HEADER = "Number,Last,ESN\n"


@pytest.mark.parametrize(
    "block", ["9195550110,9195550119", "919-555-0110..0119,", "9195550110,0119", "9195550110..919-555-0119,"]
)
def test_a_range_includes_both_ends(tmp_path, block):
    router = load(tmp_path, numbers=f"{HEADER}{block},101\n")
    assert [esn_of_number(router, f"91955501{n:02}") for n in (9, 10, 19, 20)] == [None, "101", "101", None]


@given(st.lists(st.tuples(st.integers(0, 63), st.integers(0, 5)), max_size=25))
def test_the_narrowest_range_wins_in_any_order(tmp_path_factory, picks):
    # Blocks aligned on a power of two nest or are apart.
    blocks = {(n >> bits << bits, n | (1 << bits) - 1): str(101 + (n + bits) % 9) for n, bits in picks}
    rows = "".join(f"91955501{low:02},91955501{high:02},{esn}\n" for (low, high), esn in blocks.items())
    router = load(tmp_path_factory.getbasetemp(), numbers=HEADER + rows)
    for n in range(66):
        holding = sorted((high - low, esn) for (low, high), esn in blocks.items() if low <= n <= high)
        assert esn_of_number(router, f"91955501{n:02}") == (holding[0][1] if holding else None)


def test_an_esn_may_have_letters(tmp_path):
    rows = "9195550100,,a12\n9195550101,,0WL01\n9195550102,,ZZZZZ\n"
    router = load(tmp_path, {"zones": {"A12": {}, "wl01": {}, "zzzzz": {}}}, numbers=HEADER + rows)
    assert [esn_of_number(router, f"919555010{n}") for n in range(3)] == ["A12", "WL01", "ZZZZZ"]


def test_a_repeated_row_is_harmless(tmp_path):
    assert esn_of_number(load(tmp_path, numbers=HEADER + "9195550100,,101\n" * 2), "9195550100") == "101"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("9195550100,,101\n9195550100,,102", "line 3: 9195550100 already has ESN 101 (numbers: line 2)"),
        ("9195550105,0115,101\n9195550100,0110,102", "line 2: 9195550105..9195550115 partly overlaps"),
        ("9195550110,9195550100,101", "ends before it starts"),
        ("9195550100..0110,9195550120,101", "is already a range"),
        ("9195550100..,,101", "has no end"),
        ("9195550100,,", "'' is not an ESN"),
    ],
)
def test_rows_that_cannot_be_right(tmp_path, rows, message):
    assert message in refusal(tmp_path, numbers=HEADER + rows)
