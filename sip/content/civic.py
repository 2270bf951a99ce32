"""The elements of a civic address, by the namespace that each belongs to."""

CIVIC = (
    *("country", "A1", "A2", "A3", "A4", "A5", "A6"),
    *("PRM", "PRD", "RD", "STS", "POD", "POM", "RDSEC", "RDBR"),
    *("RDSUBBR", "HNO", "HNS", "LMK", "LOC", "FLR", "NAM", "PC", "BLD", "UNIT", "ROOM", "SEAT", "PLC", "PCN"),
    *("POBOX", "ADDCODE"),
)
"""RFC 5139's elements, in its schema's order."""
CIVIC_EXTENSIONS = ("PN", "MP", "STP", "HNP")
"""RFC 6848's."""

NAMESPACES = {
    "ca": ("urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr", CIVIC),
    "cae": ("urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr:ext", CIVIC_EXTENSIONS),
    # NENA's CLDXF, in its two editions.
    "cdx1": ("urn:nena:xml:ns:pidf:nenaCivicAddr", ("STPS",)),
    "cdx2": (
        "urn:nena:xml:ns:pidf:nenaCivicAddr2",
        ("SITE", "SUBSITE", "WING", "UNIT_PRETYPE", "UNIT_VALUE", "SECTION", "ROW", "PCE", "DT", "HNC"),
    ),
}
"""By the usual prefix."""

NAMES = {name.lower(): name for _, names in NAMESPACES.values() for name in names}
"""By the tag as `read_xml` leaves it."""
