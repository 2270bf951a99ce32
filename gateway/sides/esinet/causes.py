"""Q.850 causes and SIP statuses, each in terms of the other (RFC 3398 sections 7.2.4.1 and 8.2.6.1)."""

_CAUSES_OF_STATUS = {
    403: (21, 55, 57, 87),
    404: (1, 2, 3, 26),
    408: (18,),
    410: (22, 23),
    480: (16, 19, 20, 31),
    483: (25,),
    484: (28,),
    486: (17,),
    488: (65, 70),
    501: (29, 79),
    502: (27,),
    503: (34, 38, 41, 42, 47, 58, 88),
    504: (102,),
}
_STATUSES_OF_CAUSE = {
    1: (404, 485, 604),
    16: (200, 487),
    17: (486, 600),
    18: (480,),
    21: (401, 402, 403, 407, 603),
    22: (410,),
    25: (482, 483),
    28: (484,),
    38: (502,),
    41: (400, 481, 500, 503),
    63: (405,),
    79: (406, 415, 501),
    102: (408, 504),
    127: (413, 414, 416, 420, 421, 423, 505, 513),
}
_STATUS = {cause: status for status, causes in _CAUSES_OF_STATUS.items() for cause in causes}
_CAUSE = {status: cause for cause, statuses in _STATUSES_OF_CAUSE.items() for status in statuses}

_NORMAL_UNSPECIFIED = 31


def status_for(cause: int) -> int:
    return _STATUS.get(cause, 500)


def cause_for(status: int) -> int:
    return _CAUSE.get(status, _NORMAL_UNSPECIFIED)
