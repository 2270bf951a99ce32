"""Telephone numbers and ESNs, as people and spreadsheets spell them."""

import re

_PUNCTUATION = re.compile(r"[\s().\u2010-\u2015\u2212-]")
_WHOLE = re.compile(r"([0-9]+)(?:[.,]0+)?")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+?[0-9]+")


def dialled_form(text: str) -> str:
    """Ten digits for a NANP number, bare digits for any other number, and lower case for a name."""
    bare = _PUNCTUATION.sub("", text)
    if nanp := re.fullmatch(r"(?:\+?1)?([2-9][0-9]{9})", bare):
        return nanp[1]
    return bare if re.fullmatch(r"\+?[0-9]+", bare) else text.strip().casefold()


def ten_digits(text: str) -> str:
    if len(text) == 10 and text.isascii() and text.isdigit():
        return text
    if _SCIENTIFIC.fullmatch(text):
        raise ValueError(
            f"{text!r} is a number that a spreadsheet has rounded; "
            "format the column as Text, enter the numbers again and save"
        )
    whole = _WHOLE.fullmatch(text)
    digits = dialled_form(whole[1] if whole and len(whole[1]) >= 10 else text)
    if not re.fullmatch(r"[0-9]{10}", digits):
        raise ValueError(f"{text!r} is not a ten-digit number, such as 919-555-0100")
    return digits


def parse_esn(value: object) -> str:
    """An ESN in its one spelling, of three characters or more: 7, "007" and "00007" are all "007"."""
    text = "" if value is None or isinstance(value, bool) else str(value).strip()
    whole = _WHOLE.fullmatch(text) or re.fullmatch(r"([0-9A-Za-z]+)", text)
    if not whole or len(whole[1].lstrip("0")) > 5:
        raise ValueError(f"{value!r} is not an ESN; write up to five digits or letters")
    return whole[1].lstrip("0").upper().zfill(3)
