"""The OpenAPI description of the routes. A test compares it with the routes that are served."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from keypulse.gateway.base.events import Json
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.watch.console import inputs, schemas
from keypulse.gateway.watch.console.downloads import MEDIA_TYPES
from keypulse.gateway.watch.console.guard import OPEN


@dataclass(frozen=True)
class Operation:
    summary: str
    returns: Any = None
    """The type of a JSON answer."""
    media_type: str = "application/json"
    body: Any = None
    query: type[inputs.Input] | None = None
    status: int = 200


_CALL, _PHONE, _POSITION = "/api/calls/{id}", "/api/bench/calls/{sip_call_id}", "/api/bench/positions/{name}"

OPERATIONS = {
    "get /": Operation("The console", media_type="text/html"),
    "get /static/{name}": Operation("One of the console's files", media_type="*/*"),
    "get /openapi.json": Operation("This description", Json),
    "get /Versions": Operation("The product's version, as NENA i3 asks", schemas.Versions),
    "get /healthz": Operation("200 once calls can be taken, and otherwise 503", schemas.Health),
    "get /metrics": Operation("Prometheus metrics", media_type="text/plain"),
    "get /api/session": Operation("Whether this client is let in", schemas.Session),
    "post /api/session": Operation("Trade the token for a browser's cookie", schemas.Session),
    "delete /api/session": Operation("Have the browser drop its cookie", schemas.Session),
    "get /api/events": Operation("A WebSocket of JSON: a status, then each event", schemas.Event, status=101),
    "get /api/alarms": Operation("The alarms that are up, gravest first", list[schemas.Alarm]),
    "get /api/calls": Operation("Search calls, newest first", list[schemas.Call], query=inputs.CallQuery),
    f"get {_CALL}": Operation("One call, with its events", schemas.Call),
    f"get {_CALL}/capture.pcap": Operation("Its SIP and M3UA", media_type=MEDIA_TYPES["pcap"]),
    f"get {_CALL}/ladder.svg": Operation("Its ladder", media_type=MEDIA_TYPES["svg"]),
    f"get {_CALL}/report.html": Operation("A self-contained report", media_type=MEDIA_TYPES["html"]),
    f"get {_CALL}/signalling.wav": Operation("All its tapes, in stereo", media_type=MEDIA_TYPES["wav"]),
    f"get {_CALL}/conversation.wav": Operation("Its voices, if kept", media_type=MEDIA_TYPES["wav"]),
    f"get {_CALL}/tapes": Operation("Its tapes of signalling, measured", schemas.Tapes),
    f"get {_CALL}/tapes/{{tape}}.wav": Operation("One tape, counted from 0", media_type=MEDIA_TYPES["wav"]),
    f"get {_CALL}/tapes/{{tape}}.svg": Operation(
        "Its hooks and spectrogram", media_type=MEDIA_TYPES["svg"], query=inputs.Picture
    ),
    "get /api/trunks": Operation("Every trunk and circuit", list[schemas.Trunk]),
    "post /api/trunks/{name}/busy": Operation("Keep new calls off a trunk", schemas.Trunk),
    "post /api/trunks/{name}/restore": Operation("Put a trunk back in service", schemas.Trunk),
    "post /api/trunks/{name}/test": Operation("Place a test call, and wait for it", schemas.TestedTrunk),
    "get /api/groups": Operation("Every trunk group", list[schemas.Group]),
    "post /api/groups/{name}/busy": Operation("Work a group's make-busy key", schemas.Group),
    "post /api/groups/{name}/restore": Operation("Release a group's make-busy key", schemas.Group),
    "get /api/pools": Operation("Every pool of keys", list[schemas.Pool]),
    "get /api/boundaries": Operation("The zones' outlines", schemas.Boundaries, "application/geo+json"),
    "get /api/bench": Operation("The simulated PSAPs and the test phone", schemas.Bench),
    "post /api/bench/calls": Operation("Place a call", schemas.PhoneCall, body=inputs.BenchCall, status=201),
    f"delete {_PHONE}": Operation("The test caller hangs up", schemas.PhoneCall),
    f"post {_PHONE}/type": Operation("The test caller types", schemas.PhoneCall, body=inputs.Typing),
    "patch /api/bench/psaps/{span}": Operation("Change a simulated PSAP", PsapSettings, body=PsapSettings),
    f"post {_POSITION}/answer": Operation("The call taker answers", schemas.Position),
    f"post {_POSITION}/flash": Operation("The call taker flashes", schemas.Position, body=inputs.Flash),
    f"post {_POSITION}/dial": Operation("The call taker dials DTMF", schemas.Position, body=inputs.Dial),
    f"post {_POSITION}/type": Operation("The call taker types", schemas.Position, body=inputs.Typing),
    f"post {_POSITION}/rebid": Operation("The call taker asks for the screen again", schemas.Position),
    f"post {_POSITION}/hang-up": Operation("The call taker hangs up", schemas.Position),
}

_REFUSAL = {
    "description": "400 bad input, 401 no token, 403 another origin, 404 no such thing, 409 not possible now",
    "content": {"text/plain": {"schema": {"type": "string"}}},
}


@cache
def description() -> Json:
    components: Json = {}
    paths: dict[str, Json] = {}
    for route, operation in OPERATIONS.items():
        method, path = route.split()
        paths.setdefault(path, {})[method] = _describe(path, operation, components)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Keypulse", "version": version("keypulse")},
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _describe(path: str, operation: Operation, components: Json) -> Json:
    def schema(kind: Any) -> Json:
        found = TypeAdapter(kind).json_schema(ref_template="#/components/schemas/{model}")
        components.update(found.pop("$defs", {}))
        return found

    names = re.findall(r"{(\w+)}", path)
    parameters = [{"name": name, "in": "path", "required": True, "schema": schema(str)} for name in names]
    queries = schema(operation.query)["properties"] if operation.query else {}
    parameters += [{"name": name, "in": "query", "schema": each} for name, each in queries.items()]
    content = {operation.media_type: {"schema": schema(operation.returns)} if operation.returns else {}}
    described: Json = {"summary": operation.summary, "parameters": parameters}
    described["responses"] = {str(operation.status): {"description": operation.summary, "content": content}}
    if operation.body:
        described["requestBody"] = {"content": {"application/json": {"schema": schema(operation.body)}}}
    if path in OPEN:
        described["security"] = []
    else:
        described["responses"]["4XX"] = _REFUSAL
    return described
