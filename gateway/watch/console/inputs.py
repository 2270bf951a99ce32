"""What the routes accept. The OpenAPI description is drawn from the same models."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self, TypeVar

from aiohttp import web
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.directory.records.store import CallFilter
from keypulse.sip.caller import Caller, Location, Service
from keypulse.sip.content import nanp
from keypulse.sip.dialog import Media

Model = TypeVar("Model", bound=BaseModel)
Moment = Annotated[datetime, AfterValidator(lambda time: time if time.tzinfo else time.replace(tzinfo=UTC))]
Words = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]


class Input(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, str_strip_whitespace=True, use_attribute_docstrings=True
    )


class CallQuery(Input):
    q: str | None = None
    """Words that must all appear in the record, in any case."""
    number: str | None = None
    """All or part of the callback, the key or the called number, in any spelling."""
    group: str | None = None
    outcome: Outcome | Literal["interrupted", "live"] | None = None
    since: Moment | None = None
    """Started at or after this: Unix seconds, or ISO 8601 (UTC unless it says otherwise)."""
    until: Moment | None = None
    """Started before this."""
    limit: int = Field(default=100, ge=1, le=1000)
    before: str | None = None
    """The id of the last call on the page before."""
    events: bool = True
    """False leaves out each call's events."""
    no_record: bool = False
    """Only the calls that needed a subscriber's record, and found none."""
    sip_call_id: str | None = None
    """The whole Call-ID of any of the call's SIP dialogs."""
    findings: bool = False
    """True gives each call's findings even without its events."""

    def to_filter(self) -> CallFilter:
        same = self.model_dump(exclude={"q", "since", "until", "events", "findings"})
        since, until = (time.timestamp() if time else None for time in (self.since, self.until))
        return CallFilter(text=self.q, since=since, until=until, events=self.events or self.findings, **same)


class Picture(Input):
    model_config = ConfigDict(extra="ignore")

    narrow: bool = False
    """In rows that fit a phone."""


class BenchCall(Input):
    number: str | None = Field(default=None, pattern=r"^\+?[-0-9.() ]{1,24}$")
    """The callback number. Without one the caller is anonymous."""
    name: Words | None = None
    service: Service | None = None
    lat: float | None = Field(default=None, ge=-90, le=90)
    lon: float | None = Field(default=None, ge=-180, le=180)
    uncertainty_m: float | None = Field(default=None, ge=0, le=1e6)
    civic: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9]{0,9}$")], Words] = Field(
        default={}, max_length=32
    )
    """Keyed by RFC 5139 element name."""
    group: str | None = None
    """The group, and so the format. Without one the call is routed as any other."""
    media: Media = "voice"
    """`both` is voice and real-time text."""

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")
        return self

    def to_caller(self) -> Caller:
        number = "".join(each for each in self.number or "" if each in "+0123456789")
        civic = {name: value for name, value in self.civic.items() if value}
        place = Location(lat=self.lat, lon=self.lon, uncertainty_m=self.uncertainty_m, civic=civic)
        return Caller(
            callback=nanp(number),
            other_number=None if nanp(number) else number or None,
            anonymous=not number,
            name=self.name or None,
            service=self.service,
            location=place if civic or self.lat is not None else None,
        )


class Flash(Input):
    seconds: float = Field(default=0.5, ge=0.01, le=5)
    """On-hook for this long: a line hit, a flash or a disconnect."""


class Dial(Input):
    keys: str = Field(pattern=r"^[0-9A-D*#]{1,32}$")


class Typing(Input):
    model_config = ConfigDict(str_strip_whitespace=False)

    text: str = Field(max_length=1000, pattern=r"^[^\x00-\x07\x09\x0b-\x1f\x7f]+$")
    """A backspace erases, and a line feed ends the line."""


def from_query(model: type[Model], request: web.Request) -> Model:
    """A parameter that is left blank, as a form leaves it, counts as absent."""
    return checked(model, {name: value for name, value in request.query.items() if value})


async def from_body(model: type[Model], request: web.Request) -> Model:
    return checked(model, await json_object(request))


async def json_object(request: web.Request) -> dict[str, object]:
    try:
        body = await request.json() if request.body_exists else {}
    except (ValueError, LookupError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise web.HTTPBadRequest(text="the body must be a JSON object")
    return body


def checked(model: type[Model], fields: dict[str, object]) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        problems = [
            ": ".join([*map(str, each["loc"][:1]), each["msg"].removeprefix("Value error, ")])
            for each in error.errors()
        ]
        raise web.HTTPBadRequest(text="\n".join(problems).encode(errors="replace").decode()) from None
