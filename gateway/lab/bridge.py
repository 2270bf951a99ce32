"""A conference application and its bridge (RFC 4579), which can be made to fail at any step."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from keypulse.gateway.lab.phone import SOS, Phone, PhoneCall
from keypulse.gateway.lab.room import Room
from keypulse.sip.content import describe
from keypulse.sip.dialog import Hop
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

Step = Literal["application", "invite", "subscribe", "caller", "party"]
"""The last two are REFERs: that which takes the caller over, and any other."""
Fault = Literal["down", "slow", "nonsense"]

APPLICATION, ENTRANCE = "conference", "route"
_MOST_ROOMS = 16
_MOST_HELD = 64


class Bridge:
    """It takes `phone` over. While down it sends 503, and while slow it leaves requests for `suffer`."""

    def __init__(self, phone: Phone, application: str = APPLICATION) -> None:
        self.application = phone.uri(application)
        self._application = application
        self.rooms: dict[str, Room] = {}
        self._phone = phone
        self._fault: Fault | None = None
        self._step: Step | None = None
        self._opened = 0
        self._held: deque[Callable[[], None]] = deque(maxlen=_MOST_HELD)
        self._served: deque[tuple[str, Errand]] = deque(maxlen=_MOST_HELD)
        self._onward = ""
        phone.on_call, phone.agent.intercept = self._on_call, self._on_request

    def entrance(self, gateway: str) -> str:
        """A call to this URI is put in a conference, whose focus then calls `gateway`."""
        self._onward = gateway
        return self._phone.uri(ENTRANCE)

    def suffer(self, fault: Fault | None, step: Step | None = None) -> None:
        """At one step, or at all. What it was slow with, it now does."""
        self._fault, self._step = fault, step
        for _ in range(len(self._held)):
            self._held.popleft()()

    def _fault_at(self, step: Step) -> Fault | None:
        return self._fault if self._step in (None, step) else None

    def _open(self) -> Room:
        self._opened += 1
        name = f"room{self._opened}"
        room = self.rooms[name] = Room(self._phone, self._phone.uri(name))
        if len(self.rooms) > _MOST_ROOMS:
            self.rooms.pop(next(iter(self.rooms))).close()
        return room

    def _on_call(self, call: PhoneCall) -> None:
        user = Uri.parse(call.dialog.invite.uri).user
        if user == ENTRANCE:
            room = self._open()
            headers, parts = describe(call.caller, "bridge.invalid")
            room.admit(call)
            room.call(self._onward, SOS, call.dialog.invite.get("From"), headers, parts)
            return
        fault = self._fault_at("application" if user == self._application else "invite")
        if fault == "slow":
            self._held.append(lambda: self._on_call(call))
        elif fault == "down":
            call.hang_up(503)
        elif user == self._application:
            call.dialog.release(302, headers=[("Contact", "<?>" if fault else f"<{self._open().uri}>")])
        elif fault:
            call.answer()
        elif user in self.rooms:
            self.rooms[user].admit(call)
        else:
            call.hang_up(404)

    def _on_request(self, request: Message, flow: Flow) -> bool:
        room = self.rooms.get(Uri.parse(request.uri).user)
        if not room or request.method not in ("SUBSCRIBE", "REFER"):
            return False
        if errand := dict(self._served).get(call_id := request.get("Call-ID")):
            errand.receive(request, flow)
        else:
            errand = self._phone.agent.errand(Hop(room.uri), room.uri)
            errand.on_request = lambda server: self._serve(room, errand, server)
            self._served.append((call_id, errand))
            errand.accept(request, flow)
        return True

    def _serve(self, room: Room, errand: Errand, server: ServerTransaction) -> None:
        request = server.request
        refer: Step = "caller" if "Replaces=" in request.get("Refer-To") else "party"
        fault = self._fault_at("subscribe" if request.method == "SUBSCRIBE" else refer)
        if fault == "slow":
            self._held.append(lambda: self._serve(room, errand, server))
        elif fault == "down":
            server.reply(503)
            errand.close()
        else:
            room.serve(errand, server, garbled=bool(fault))
