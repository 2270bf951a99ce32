"""The postal codes of states and provinces. A sender may spell the name out, and a sheet has two columns."""

import re

from keypulse.gateway.directory.routing.spelling import in_ascii

_NAMES = """AL ALABAMA, AK ALASKA, AZ ARIZONA, AR ARKANSAS, CA CALIFORNIA, CO COLORADO, CT CONNECTICUT,
    DE DELAWARE, FL FLORIDA, GA GEORGIA, HI HAWAII, ID IDAHO, IL ILLINOIS, IN INDIANA, IA IOWA, KS KANSAS,
    KY KENTUCKY, LA LOUISIANA, ME MAINE, MD MARYLAND, MA MASSACHUSETTS, MI MICHIGAN, MN MINNESOTA,
    MS MISSISSIPPI, MO MISSOURI, MT MONTANA, NE NEBRASKA, NV NEVADA, NH NEW HAMPSHIRE, NJ NEW JERSEY,
    NM NEW MEXICO, NY NEW YORK, NC NORTH CAROLINA, ND NORTH DAKOTA, OH OHIO, OK OKLAHOMA, OR OREGON,
    PA PENNSYLVANIA, RI RHODE ISLAND, SC SOUTH CAROLINA, SD SOUTH DAKOTA, TN TENNESSEE, TX TEXAS, UT UTAH,
    VT VERMONT, VA VIRGINIA, WA WASHINGTON, WV WEST VIRGINIA, WI WISCONSIN, WY WYOMING,
    DC DISTRICT OF COLUMBIA, AS AMERICAN SAMOA, GU GUAM, MP NORTHERN MARIANA ISLANDS, PR PUERTO RICO,
    VI VIRGIN ISLANDS, AB ALBERTA, BC BRITISH COLUMBIA, MB MANITOBA, NB NEW BRUNSWICK,
    NL NEWFOUNDLAND AND LABRADOR, NT NORTHWEST TERRITORIES, NS NOVA SCOTIA, NU NUNAVUT, ON ONTARIO,
    PE PRINCE EDWARD ISLAND, QC QUEBEC, SK SASKATCHEWAN, YT YUKON"""

_CODES = {
    spelling.replace(" ", ""): code
    for code, name in (entry.split(maxsplit=1) for entry in _NAMES.split(","))
    for spelling in (code, name)
}
_PROVINCES = {"AB", "BC", "MB", "NB", "NL", "NS", "NT", "NU", "ON", "PE", "QC", "SK", "YT"}


def country_of(state: str) -> str:
    """Empty if the state is not known."""
    code = state_code(in_ascii(state).upper())
    return "CA" if code in _PROVINCES else "US" if code in _CODES else ""


def state_code(text: str) -> str:
    """`text` is in upper case, and comes back as it is if it names none."""
    return _CODES.get(re.sub(r"^(US|CA)-|[ .]", "", text), text)
