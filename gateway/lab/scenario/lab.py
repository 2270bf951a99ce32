"""A scenario's parties and its gateway. Declare the parties; the first step starts everything."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack, suppress
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.base.events import Json
from keypulse.gateway.base.ladder import ladder
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.lab.phone import PhoneCall
from keypulse.gateway.lab.scenario import hearing, values
from keypulse.gateway.lab.scenario.blueprint import Blueprint
from keypulse.gateway.lab.scenario.equipment import Gateway, Span
from keypulse.gateway.lab.scenario.party import LIVE, NOBODY, Party, Talker
from keypulse.gateway.lab.scenario.phone import Phone, describe
from keypulse.gateway.lab.scenario.psap import CallTaker
from keypulse.gateway.lab.scenario.service import FarService
from keypulse.gateway.lab.scenario.services import KINDS
from keypulse.gateway.lab.scenario.site import POLL, Site, far_spans, scratch_folder
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, advice, checked
from keypulse.gateway.lab.scenario.switches import EndOffice, FarTandem
from keypulse.gateway.lab.scenario.thread import LoopThread
from keypulse.gateway.lab.scenario.values import File, Identity, Name, Number, Place, Text
from keypulse.gateway.service.config import Config, load_config
from keypulse.gateway.service.translation import read_saved
from keypulse.gateway.sides.spans.impairments import ProfileName
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.sip.caller import Service
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

P = ParamSpec("P")
T = TypeVar("T")
Who = TypeVar("Who", bound=Party)

PATIENCE = 30.0
"""Seconds that a step waits. It ends a run that has gone wrong, and is no measure of speed."""
_RESERVED = ("gateway", NOBODY, values.NONE, hearing.DIGITS, *hearing.TONES)


def _checking(method: Callable[Concatenate["Lab", P], T]) -> Callable[Concatenate["Lab", P], T]:
    @wraps(method)
    def declare(lab: "Lab", /, *args: P.args, **kwargs: P.kwargs) -> T:
        given, options = checked(method, lab, args, kwargs)
        return method(lab, *given, **options)

    return declare


class Lab:
    """Use it in a `with` block. `against` is the configuration file of a gateway that is already running.

    The files that the scenario names are found from `folder`.
    """

    _site: Site

    def __init__(
        self, against: Path | str | None = None, *, patience: float = PATIENCE, folder: Path | str = "."
    ) -> None:
        self.patience = patience
        self.gateway = Gateway(self)
        self._folder = Path(folder).absolute()
        self._running = load_config(Path(against)) if against else None
        self._blueprint = Blueprint(self._folder)
        self._parties: dict[str, Party] = {"gateway": self.gateway}
        self._voices: dict[str, int] = {}
        self._behaviours: list[tuple[str, Mapping[str, Any]]] = []
        self._thread: LoopThread | None = None
        self._closed = False
        self._acted = self._deadline = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def configure(self, settings: Mapping[str, Any]) -> None:
        """Lays settings over those of the lab's own gateway. A running gateway keeps its own."""
        self._require_unstarted()
        self._blueprint.add(settings)

    @_checking
    def use_line(self, profile: ProfileName) -> None:
        """Gives every span these impairments, where the scenario's settings give it no others."""
        self._require_unstarted()
        self._require_own("choose the line")
        self._blueprint.line = profile

    @_checking
    def phone(
        self,
        name: Name,
        /,
        *,
        number: Identity | None = None,
        display_name: Text | None = None,
        location: Place | None = None,
        service: Service | None = None,
        key: Number | None = None,
        transport: Literal["udp", "tcp"] = "udp",
        invite: File | None = None,
    ) -> Phone:
        """A SIP party. Phones that are given no number have 919-555-0100, 0101 and so on."""
        self._require_unstarted()
        saved = _saved_invite(Path(invite)) if invite else None
        if saved and (number or display_name or location or service or key):
            raise ScenarioError("invite: it brings its own caller; leave out the other details", "invite")
        caller = describe(number or f"91955501{len(self._phones):02}", display_name, location, service, key)
        return self._add(name, lambda: Phone(self, name, caller, saved, transport))

    def psap(self, name: str, /, *, group: str | None = None, **behaviour: Any) -> CallTaker:
        """A call taker on the trunk group of its name, or on `group`."""
        config, group = self._config(), str(group or name)
        if group not in config.groups:
            raise ScenarioError(f"there is no trunk group {group!r}{advice(group, config.groups)}", "group")
        if self._running and not {each.span for each in config.groups[group].trunks} & {*far_spans(config)}:
            raise ScenarioError(f'the lab cannot reach the far end of {group}; give its span type = "udp"')
        if behaviour:
            self._require_unstarted()
            self._behaviours.append((group, checked(CallTaker.behaves, self, [behaviour], {})[0][0]))
        return self._add(name, lambda: CallTaker(self, name, group))

    def tandem(self, name: str, /, **settings: Any) -> FarTandem:
        """A far tandem, with a span and a link of its own. `settings` are those of `[tandems.NAME]`."""
        tandem = self._add_switch(name, FarTandem, "tandems", settings)
        self._blueprint.add_tandem(name, sum(isinstance(each, FarTandem) for each in self._parties.values()))
        return tandem

    def office(self, name: str, /, **settings: Any) -> EndOffice:
        """An end office, with a span of its own. `settings` are those of `[offices.NAME]`."""
        office = self._add_switch(name, EndOffice, "offices", settings)
        self._blueprint.add_office(name)
        return office

    def service(self, name: str, /, *, kind: str | None = None, **options: Any) -> Any:
        """A far end of the kind that its name says, or of `kind`. The gateway is set up to use it."""
        self._require_unstarted()
        self._require_own("simulate services")
        checked(Lab.phone, self, [name], {})
        if not (made := KINDS.get(kind := str(kind or name))):
            raise ScenarioError(f"there is no kind of service {kind!r}{advice(kind, KINDS)}", "kind")
        options = checked(made._options, self, [], options)[1]
        service = self._add(name, lambda: made(self, name))
        service._options(**options)
        self._blueprint.far_ends[name] = service._sketch()
        return service

    def span(self, name: str) -> Span:
        self._require_own("make a span fail")
        if name not in (spans := self._config().spans):
            raise ScenarioError(f"there is no span {name!r}{advice(name, spans)}")
        return self._add(name, lambda: Span(self, name))

    def start(self) -> None:
        """Starts the gateway and the parties now. The first step does so otherwise."""
        self._start().run(lambda: asyncio.sleep(0))

    def records(self) -> list[Json]:
        """The scenario's calls so far, oldest first, as the HTTP API shows them."""
        return self._start().run(lambda: self._site.records())

    def close(self) -> None:
        """Hangs up every party, and stops what the lab started."""
        self._closed = True
        if self._thread:
            self._thread.close()

    @property
    def _phones(self) -> list[Phone]:
        return [party for party in self._parties.values() if isinstance(party, Phone)]

    def _party(self, name: str, also: tuple[str, ...] = ()) -> Party:
        """A trunk group or a span needs no declaring."""
        if party := self._parties.get(name):
            return party
        config = self._config()
        if name in config.groups or name in config.spans:
            return self.psap(name) if name in config.groups else self.span(name)
        known = dict.fromkeys([*self._parties, *config.groups, *(also or config.spans)])
        fix = advice(name, known).replace("use one of", "add it to the phones, or use one of")
        raise ScenarioError(f"there is no party {name!r}{fix}")

    def _talker(self, name: str, also: tuple[str, ...] = ()) -> Talker:
        if not isinstance(party := self._party(name, also), Talker):
            raise ScenarioError(f"{name} is never on a call; name a phone, a PSAP, a tandem or an office")
        return party

    def _voice_for(self, name: str) -> int:
        if len(self._voices) == len(hearing.VOICES):
            raise ScenarioError(f"only {len(hearing.VOICES)} voices can be told apart; use fewer parties")
        self._voices = self._voices | {name: hearing.VOICES[len(self._voices)]}
        return self._voices[name]

    def _uri_of(self, name: str) -> str:
        """As the gateway's configuration has it, if it does."""
        known = (uri for _, uri in _sip_destinations(self._site.config) if uri.user == name)
        return str(next(known, self._site.phone.uri(name)))

    def _add(self, name: str, make: Callable[[], Who]) -> Who:
        if name in self._parties or name in _RESERVED:
            raise ScenarioError(f"the name {name!r} is taken; choose another")
        self._parties[name] = party = make()
        return party

    def _add_switch(self, name: str, kind: type[Who], section: str, settings: Mapping[str, Any]) -> Who:
        self._require_unstarted()
        self._require_own(f"simulate {section}")
        checked(Lab.phone, self, [name], {})
        self._blueprint.add({f"{section}.{name}": settings})
        return self._add(name, lambda: kind(self, name))

    def _require_unstarted(self) -> None:
        if self._thread:
            raise ScenarioError("the scenario has begun; declare this before the first step")

    def _require_own(self, what: str) -> None:
        if self._running:
            raise ScenarioError(f"the lab can {what} only with a gateway of its own, not a running one")

    def _config(self, phones: str = "127.0.0.1", scratch: Path = Path()) -> Config:
        return self._running or self._blueprint.config(phones, self._lines, scratch)

    @property
    def _lines(self) -> int:
        """One for each phone, and some for calls that overlap or go astray."""
        return max(len(self._phones) + 2, 4)

    def _check(self) -> None:
        """Raises ScenarioError unless the gateway could start, and its SIP destinations are phones."""
        config, phones = self._config(), self._phones
        for phone in phones:
            if phone.name in config.groups:
                fix = "which is already a party; choose another name"
                raise ScenarioError(f"{phone} is a trunk group, {fix}", f"phones.{phone}")
        for setting, uri in [] if self._running else _sip_destinations(config):
            if not any(setting == "routing.outside" or phone._is(uri.user) for phone in phones):
                fix = (
                    advice(uri.user, [phone.name for phone in phones]) if phones else "; add it to the phones"
                )
                raise ScenarioError(
                    f"{setting}: no phone is called {uri.user!r}{fix}", setting.replace('"', "")
                )

    def _start(self) -> LoopThread:
        if self._closed:
            raise ScenarioError("the lab is closed; take the steps inside its `with` block")
        if not self._thread:
            self._check()
            self._thread = LoopThread(self._set_up)
        return self._thread

    async def _set_up(self, stack: AsyncExitStack) -> None:
        lines = self._lines if self._phones else 0
        if self._running:
            self._site = await Site.join(
                self._running, self._homes(self._running), lines, stack, self.patience
            )
        else:
            for service in (each for each in self._parties.values() if isinstance(each, FarService)):
                self._blueprint.far_ends[service.name] = await service._start(stack, scratch_folder(stack))
            self._site = await Site.start(self._config, lines, stack)
        if lines:
            self._site.phone.on_call = self._offer
        for group, behaviour in self._behaviours:
            self._site.desk(group).configure(behaviour)
        for party in list(self._parties.values()):
            await party._open(stack)
        stack.push_async_callback(self._leave, wait=bool(self._running))
        self._acted = time.monotonic()

    async def _leave(self, *, wait: bool = True) -> None:
        for party in self._parties.values():
            if isinstance(party, Talker) and party._stage in LIVE:
                party._hang_up()
        if wait:
            await self._site.settle(self.patience)

    def _homes(self, config: Config) -> list[Address]:
        """Where a running gateway sends the calls that are meant for the scenario's phones."""
        homes: dict[Address, None] = {}
        for setting, uri in _sip_destinations(config):
            if any(phone._is(uri.user) for phone in self._phones):
                try:
                    homes[Address.parse(f"{uri.host}:{uri.port or 5060}")] = None
                except ValueError:
                    raise UserError(
                        f"{setting}: give an IP address of this host, for a phone to listen on"
                    ) from None
        return list(homes)

    def _offer(self, call: PhoneCall) -> None:
        if phone := next((each for each in self._phones if each._answers_to(call.dialog.invite)), None):
            phone._waiting.append(call)
        else:
            call.hang_up(404)

    def _perform(
        self, step: Callable[[], Coroutine[Any, Any, None]], acts: bool, within: float | None
    ) -> None:
        __tracebackhide__ = True
        try:
            self._start().run(lambda: self._timed(step, acts, within))
        except StepError as error:
            with suppress(UserError, CancelledError):
                for call in self.records():
                    error.add_note("\n".join(["", *ladder(call["events"], call["started"])]))
            raise error.with_traceback(None) from None

    async def _timed(
        self, step: Callable[[], Coroutine[Any, Any, None]], acts: bool, within: float | None
    ) -> None:
        began = time.monotonic()
        self._deadline = self._acted + within if within else began + self.patience
        try:
            await step()
        except StepError as error:
            if time.monotonic() < self._deadline:
                raise
            raise StepError(f"{error.expected}, within {within or self.patience:g} s", error.seen) from None
        if within and (now := time.monotonic()) > self._deadline:
            earlier = ", and the steps before it had used the time" if began > self._deadline else ""
            raise StepError(f"within {within:g} s", f"after {now - self._acted:.2f} s{earlier}")
        if acts:
            self._acted = time.monotonic()

    async def _pause(self) -> bool:
        """Between two looks at a condition. False once the step's time is up."""
        left = self._deadline - time.monotonic()
        await asyncio.sleep(min(left, POLL))
        return left > 0

    def _evidence(self) -> list[Evidence]:
        """Ends the calls first, as a trunk's tape is kept only once its call is answered or over."""
        self._start().run(self._leave)
        return self._start().run(lambda: self._site.evidence())


def _sip_destinations(config: Config) -> list[tuple[str, Uri]]:
    return [(setting, Uri.parse(to.uri)) for setting, to in config.destinations() if isinstance(to, ToSip)]


def _saved_invite(path: Path) -> Message:
    try:
        saved = read_saved(path)
    except UserError as error:
        raise ScenarioError(f"invite: {error}", "invite") from None
    if not isinstance(saved, Message):
        raise ScenarioError(f"invite: {path} is a document, not an INVITE", "invite")
    return saved
