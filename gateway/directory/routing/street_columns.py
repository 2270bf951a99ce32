"""The headings under which counties list streets, and the MSAG's fixed record."""

from dataclasses import replace

from keypulse.gateway.directory.tables.columns import Column, Trap
from keypulse.gateway.directory.tables.fixed import Layout

_DIRECTION = r"(?:[ns]\.?[ew]?|[ew])\.?|(?:north|south)? ?(?:east|west)?"
_WORD = r".*[a-z]{2}.*"
_TYPE = r"(?:st|street|ave?|avenue|rd|road|dr|drive|ln|lane|ct|court|blvd|cir|pl|way|hwy|highway)\.?"

# A street's name, in the order in which it is spoken.
NAME = (
    Column("premodifier", "prm premod stpremod", False, hint="premod"),
    Column(
        "prefix",
        "dir predir prd prefixdirectional predirectional",
        False,
        others="stpredir prefixdir prefixdirection predirection streetprefix directional lstpredir",
        hint="^(?!.*(pos|suf|trav|flow|oneway)).*(dir|pre|^pd$)",
        holds=_DIRECTION,
    ),
    Column("pretype", "", False, others="stpretyp stpretype stp prefixtype", hint="pre.*typ", holds=_WORD),
    Column("preseparator", "", False, others="stpresep stps"),
    Column("street", "streetname rd", others="stname roadname road stnam fullname streetnam name lstname"),
    Column(
        "suffix",
        "type streettype streetsuffix sts",
        False,
        others="stpostyp stpostype posttype sttype suftype stsuffix lsttyp",
        hint="^(?!.*pre).*(typ|suf|sfx)",
        holds=_TYPE,
    ),
    Column(
        "postdir",
        "pod postdirectional",
        False,
        others="stposdir sufdir posdir postdirection suffixdirection suffixdirectional quadrant lstposdir",
        hint="pos|suf|sfx|quad|^sd$",
        holds=_DIRECTION,
    ),
    Column("postmodifier", "pom postmod stposmod", False, hint="pos.*mod"),
)
LEGACY_NAME = tuple(Column(f"LSt_{part}", required=False) for part in ("PreDir", "Name", "Typ", "PosDir"))

COMMUNITY = Column(
    "community",
    "town city msagcommunity communityname",
    False,
    others="msagcomm msagcommunityname comm municipality incmuni a3 postcomm postalcommunity",
    hint="comm(?!ent)|muni|town|city|village",
    holds=_WORD,
)
STATE = Column("state", "st province", False, others="a1 stateprovince statecode")
_SIDE = Column(
    "side",
    "parity oddeven oe oeb",
    False,
    others="e/o eob evenodd oddevenboth sideofstreet",
    hint="side|parity|odd|even|^eo$",
    holds="o|e|odd|even",
)
ESN = Column("esn", others="esz esnnumber esnno esncode emergencyservicenumber emergencyservicezone")
_OTHER_TOWNS = (
    Column("municipality", "", False, others="incmuni a3"),
    Column("unincorporated", "", False, others="uninccomm uninccom a4"),
    Column("postal", "", False, others="postcomm postalcommunity"),
)
_HOUSE_PREFIX = Column("houseprefix", "", False, others="addnumpre adnumpre hnp")
OPTIONAL_ESN = replace(ESN, required=False, hint="^(?![wv]esn).*es[nz]", holds=r"[a-z0-9]{1,5}(\.0)?")
HOUSE = Column(
    "house",
    "",
    others="addnumber housenumber housenum houseno hno addressnumber addrnum addnum streetnumber stnum",
)

COLUMNS = (
    *NAME,
    Column(
        "low", "from lowrange lownumber", others="lowaddress lowhouse fromaddress fromaddr first start begin"
    ),
    Column(
        "high",
        "to highrange highnumber",
        others="thru through highaddress highhouse toaddress toaddr last end",
    ),
    _SIDE,
    COMMUNITY,
    STATE,
    ESN,
    Column("function", "", False, others="functioncode"),
)

OF_A_SIDE = (
    Column("from", "fromaddr fadd fromadd faddr addfrom addrfrom low fromhn"),
    Column("to", "toaddr tadd toadd taddr addto addrto high tohn"),
    replace(_SIDE, name="parity", aliases="", others="oe"),
    replace(
        COMMUNITY, aliases="", others="msagcomm msagcommunity msagco msag comm city town incmuni a3 postcomm"
    ),
    replace(STATE, aliases="", others="a1"),
    replace(OPTIONAL_ESN, others="esz"),
    _HOUSE_PREFIX,
    *_OTHER_TOWNS,
)
_OF_BOTH_SIDES = (replace(COMMUNITY, hint=""), STATE, replace(ESN, required=False))

MSAG = Layout(
    "NENA 2.1",
    200,
    {
        "Prefix": (1, 2),
        "Street": (3, 62),
        "Suffix": (63, 66),
        "PostDir": (67, 68),
        "Low": (69, 78),
        "High": (79, 88),
        "Community": (89, 120),
        "State": (121, 122),
        "Side": (123, 123),
        "ESN": (124, 128),
        "Function": (173, 173),
    },
    r"[NSEW ]{2}.{66}(?= *[0-9])[0-9 ]{20}.{32}[A-Z ]{2}[OEB ]",
)

PER_SIDE = Trap("^(l|r|left|right)es[nz]$|^es[nz](l|r|left|right)$", ".+", "gives one side an ESN of its own")


def _sided(side: str) -> list[Column]:
    """Counties put the side before or after a field's name, as a letter or a word."""

    def spellings(column: Column) -> str:
        bases = [column.name, *column.aliases.split(), *column.others.split()]
        return " ".join(
            each for base in bases for mark in (side[0], side) for each in (base + mark, mark + base)
        )

    marked = f"(?=^({side[0]}|{side})|.*({side[0]}|{side})$)"
    return [
        replace(
            column,
            name=f"{column.name}_{side}",
            aliases="",
            others=spellings(column),
            hint=column.hint and f"^{marked}.*?(?:{column.hint})",
        )
        for column in OF_A_SIDE
    ]


LEFT = _sided("left")
CENTERLINE = (*NAME, *LEGACY_NAME, *LEFT, *_sided("right"), *_OF_BOTH_SIDES)
POINT = (*NAME, *LEGACY_NAME, HOUSE, COMMUNITY, STATE, OPTIONAL_ESN, _HOUSE_PREFIX, *_OTHER_TOWNS)
