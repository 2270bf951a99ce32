"""A scenario's parties and its gateway. Declare the parties; the first step starts everything."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack, suppress
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.ladder import ladder
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.phone import PhoneCall
from keypulse.gateway.lab.scenario import hearing, links, reach, values
from keypulse.gateway.lab.scenario.blueprint import Blueprint
from keypulse.gateway.lab.scenario.equipment import Gateway
from keypulse.gateway.lab.scenario.handover import Handover, hang_up
from keypulse.gateway.lab.scenario.party import NOBODY, Party, Talker
from keypulse.gateway.lab.scenario.phone import Phone, addressees, describe
from keypulse.gateway.lab.scenario.psap import CallTaker
from keypulse.gateway.lab.scenario.service import FarService
from keypulse.gateway.lab.scenario.services import KINDS
from keypulse.gateway.lab.scenario.site import POLL, Site, far_spans, scratch_folder
from keypulse.gateway.lab.scenario.span import Span
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, advice, checked
from keypulse.gateway.lab.scenario.switches import EndOffice, FarTandem
from keypulse.gateway.lab.scenario.thread import LoopThread
from keypulse.gateway.lab.scenario.values import File, Identity, Name, Number, Place, Text
from keypulse.gateway.service.config import Config, load_config
from keypulse.gateway.service.translation import read_saved
from keypulse.gateway.sides.spans.impairments import Impairments, ProfileName
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.sip.caller import Service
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
        for span in far_spans(self._running) if self._running else ():
            reach.require_cable(self._config(), span)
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
        channels = config.groups[group].channels
        if self._running and not {*reach.spans_of(channels)} & {*far_spans(config)}:
            reach.require_far_ends(config, group, channels)
        if behaviour:
            self._require_unstarted()
            self._behaviours.append((group, checked(CallTaker.behaves, self, [behaviour], {})[0][0]))
        return self._add(name, lambda: CallTaker(self, name, group))

    def tandem(self, name: str, /, **settings: Any) -> FarTandem:
        """A far tandem, with a span and a link of its own. `settings` are those of `[tandems.NAME]`."""
        if self._running:
            reach.require_tandem(self._running, name, settings)
        tandem = self._add_switch(name, FarTandem, "tandems", settings)
        self._blueprint.add_tandem(name, sum(isinstance(each, FarTandem) for each in self._parties.values()))
        return tandem

    def office(self, name: str, /, **settings: Any) -> EndOffice:
        """An end office, with a span of its own. `settings` are those of `[offices.NAME]`."""
        if self._running:
            reach.require_office(self._running, name, settings)
        office = self._add_switch(name, EndOffice, "offices", settings)
        self._blueprint.add_office(name)
        return office

    def service(self, name: str, /, *, kind: str | None = None, **options: Any) -> Any:
        """A far end of the kind that its name says, or of `kind`. The gateway is set up to use it."""
        self._require_unstarted()
        checked(Lab.phone, self, [name], {})
        if not (made := KINDS.get(kind := str(kind or name))):
            raise ScenarioError(f"there is no kind of service {kind!r}{advice(kind, KINDS)}", "kind")
        options = checked(made._options, self, [], options)[1]
        service = self._add(name, lambda: made(self, name))
        service._options(**options)
        if self._running:
            service._find_place(self._running)
        self._blueprint.far_ends[name] = service._sketch()
        return service

    def span(self, name: str) -> Span:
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
        """What the configuration names needs no declaring."""
        if party := self._parties.get(name):
            return party
        config = self._config()
        sections: list[tuple[Mapping[str, object], Callable[[str], Party]]] = [
            (config.groups, self.psap),
            (config.spans, self.span),
        ]
        sections += [(config.tandems, self.tandem), (config.offices, self.office)] if self._running else []
        for names, declare in sections:
            if name in names:
                return declare(name)
        known = dict.fromkeys(
            [*self._parties, *config.groups, *config.tandems, *config.offices, *(also or config.spans)]
        )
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
        known = (uri for _, uri in reach.sip_destinations(self._site.config) if uri.user == name)
        return str(next(known, self._site.phone.uri(name)))

    def _add(self, name: str, make: Callable[[], Who]) -> Who:
        if name in self._parties or name in _RESERVED:
            raise ScenarioError(f"the name {name!r} is taken; choose another")
        self._parties[name] = party = make()
        return party

    def _add_switch(self, name: str, kind: type[Who], section: str, settings: Mapping[str, Any]) -> Who:
        self._require_unstarted()
        checked(Lab.phone, self, [name], {})
        self._blueprint.add({f"{section}.{name}": settings})
        return self._add(name, lambda: kind(self, name))

    def _require_unstarted(self) -> None:
        if self._thread:
            raise ScenarioError("the scenario has begun; declare this before the first step")

    def _config(self, phones: str = "127.0.0.1", scratch: Path = Path()) -> Config:
        return self._running or self._blueprint.config(phones, self._lines, scratch)

    @property
    def _lines(self) -> int:
        """One for each phone, and some for calls that overlap or go astray."""
        return max(len(self._phones) + 2, 4)

    def _check(self) -> None:
        """Raises ScenarioError unless the gateway could start, and its SIP destinations are phones."""
        config, phones = self._config(), self._phones
        if self._running:
            reach.require_port("http.listen", config.http.listen)
            reach.phone_homes(config, self._is_a_phone)
        for phone in phones:
            if phone.name in config.groups:
                fix = "which is already a party; choose another name"
                raise ScenarioError(f"{phone} is a trunk group, {fix}", f"phones.{phone}")
        for setting, uri in [] if self._running else reach.sip_destinations(config):
            if not (self._is_a_phone(uri.user) or (phones and setting == "routing.outside")):
                fix = (
                    advice(uri.user, [phone.name for phone in phones]) if phones else "; add it to the phones"
                )
                raise ScenarioError(
                    f"{setting}: no phone is called {uri.user!r}{fix}", setting.replace('"', "")
                )

    def _is_a_phone(self, user: str) -> bool:
        return any(phone._is(user) for phone in self._phones)

    def _line_of(self, span: str) -> dict[str, Any]:
        """Its impairments, before any step."""
        figures = reach.own_figures(self._site.config, span)
        line = self._blueprint.line if self._running else None
        return figures if figures or not line else Impairments(profile=line).model_dump()

    def _start(self) -> LoopThread:
        if self._closed:
            raise ScenarioError("the lab is closed; take the steps inside its `with` block")
        if not self._thread:
            self._check()
            self._thread = LoopThread(self._set_up)
        return self._thread

    async def _set_up(self, stack: AsyncExitStack) -> None:
        lines = self._lines if self._phones else 0
        for service in (each for each in self._parties.values() if isinstance(each, FarService)):
            self._blueprint.far_ends[service.name] = await service._start(stack, scratch_folder(stack))
        if self._running:
            await self._join(self._running, lines, stack)
        else:
            self._site = await Site.start(self._config, lines, stack)
        if lines:
            self._site.phone.on_call = self._offer
        for group, behaviour in self._behaviours:
            self._site.desk(group).configure(behaviour)
        await self._take_places()
        if self._running:
            stack.push_async_callback(self._hand_over, await Handover.begin(self._site))
        else:
            stack.callback(hang_up, self._parties.values())
        self._acted = time.monotonic()

    async def _join(self, config: Config, lines: int, stack: AsyncExitStack) -> None:
        homes = reach.phone_homes(config, self._is_a_phone)
        spans = reach.spans_of(channel for party in self._parties.values() for channel in party._channels())
        self._site = site = await Site.join(config, homes, lines, stack, self.patience, spans)
        for name in site.plant.far_spans if self._blueprint.line else ():
            if config.spans[name].type == "udp":
                site.plant.impair(name, Impairments(**self._line_of(name)))
        for name in config.tandems:
            if not isinstance(self._parties.get(name), FarTandem):
                await links.stand_in(site, name, self.patience)

    async def _take_places(self) -> None:
        for party in list(self._parties.values()):
            await party._open(self._site.stack)

    async def _reload(self, settings: Mapping[str, Any]) -> None:
        """Raises UserError, and keeps the settings that it had."""
        before = self._blueprint.settings
        self._blueprint.change(settings)
        try:
            await self._site.gateway.reload(self._site.configure)
        except UserError:
            self._blueprint.settings = before
            raise

    async def _restart(self) -> None:
        await self._site.restart()
        await self._take_places()

    async def _leave(self) -> None:
        hang_up(self._parties.values())
        await self._site.settle(self.patience)

    async def _hand_over(self, handover: Handover) -> None:
        patience = max(self.patience, PATIENCE)
        self._deadline = time.monotonic() + patience
        with suppress(UserError):
            await handover.finish(self._parties.values(), patience)

    def _offer(self, call: PhoneCall) -> None:
        named = (each for user in addressees(call.dialog.invite) for each in self._phones if each._is(user))
        if phone := next(named, None):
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


def _saved_invite(path: Path) -> Message:
    try:
        saved = read_saved(path)
    except UserError as error:
        raise ScenarioError(f"invite: {error}", "invite") from None
    if not isinstance(saved, Message):
        raise ScenarioError(f"invite: {path} is a document, not an INVITE", "invite")
    return saved
