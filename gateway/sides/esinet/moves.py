"""Tells a caller's new location from a repetition of the last."""

from dataclasses import replace

from keypulse.gateway.calls.legs import Moved
from keypulse.sip.body import PIDF
from keypulse.sip.caller import Caller
from keypulse.sip.content.reader import is_news
from keypulse.sip.content.updates import repeats


def follow(known: Caller, news: Caller) -> tuple[Caller, Moved | None]:
    """The far end's last word now, and what to report. A repetition must not undo what was fetched since."""
    if is_news(news, known):
        fresh = news.location and not repeats(news.location, known.location)
        moved = Moved(news if fresh else replace(news, location=None))
        return replace(news, location=news.location or known.location), moved
    unreadable = not news.location and any(each.content_type == PIDF for each in news.attachments)
    return known, Moved(news) if unreadable else None
