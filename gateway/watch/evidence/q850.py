"""The causes of release that a 9-1-1 network gives, in words (ITU-T Q.850)."""

_WORDS = {
    1: "unallocated number",
    2: "no route to the transit network",
    3: "no route to the destination",
    16: "normal clearing",
    17: "user busy",
    18: "no user responding",
    19: "no answer",
    21: "call rejected",
    22: "number changed",
    25: "exchange routing error",
    27: "destination out of order",
    28: "invalid number format",
    29: "facility rejected",
    31: "normal, unspecified",
    34: "no circuit available",
    38: "network out of order",
    41: "temporary failure",
    42: "switching equipment congestion",
    44: "requested circuit not available",
    47: "resource unavailable",
    58: "bearer capability not available",
    63: "service not available",
    65: "bearer capability not implemented",
    88: "incompatible destination",
    102: "recovery on timer expiry",
    111: "protocol error",
    127: "interworking",
}


def cause_in_words(cause: int) -> str:
    return f"cause {cause} ({_WORDS[cause]})" if cause in _WORDS else f"cause {cause}"
