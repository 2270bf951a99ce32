"""What a logging service's answers mean."""

import json
import re
from enum import Enum, auto

from yarl import URL


class Verdict(Enum):
    LOGGED = auto()
    UNVERIFIED = auto()
    """It was logged, though its signature did not verify. i3 forbids another try."""
    BAD_EVENT = auto()
    BAD_ALGORITHM = auto()
    UNCLEAR = auto()
    """The fault may be the event's or the service's."""
    UNAVAILABLE = auto()


_VERDICTS = {
    **dict.fromkeys(range(200, 300), Verdict.LOGGED),
    434: Verdict.UNVERIFIED,
    438: Verdict.BAD_ALGORITHM,
    **dict.fromkeys((413, 460, 461, 462, 463), Verdict.BAD_EVENT),
    **dict.fromkeys((0, *range(300, 400), 401, 404, 405, 407, 408, 429, 502, 503, 504), Verdict.UNAVAILABLE),
}


def verdict_of(status: int) -> Verdict:
    """0 stands for no answer."""
    return _VERDICTS.get(status, Verdict.UNCLEAR)


def versions_url(log_events: URL) -> URL:
    """It is above the version's own folder: `/Logging/v1/LogEvents` has `/Logging/Versions`."""
    base = re.sub(r"(/v[0-9.]+)?/[^/]*/?$", "", log_events.raw_path)
    return log_events.with_path(f"{base}/Versions", encoded=True)


def required_algorithms(versions: bytes) -> set[str]:
    """Of major version 1, which is the one that we speak. Empty if the answer does not say."""
    try:
        ours = [each for each in json.loads(versions)["versions"] if each["major"] == 1]
        return {name for each in ours for name in each.get("serviceInfo", {}).get("requiredAlgorithms", ())}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return set()
