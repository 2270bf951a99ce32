"""The log events of questions, their answers and the gateway's states. Each needs only its own event."""

import json
from collections.abc import Iterator

from keypulse.gateway.base.events import Query, StateChanged
from keypulse.gateway.watch.logging_service.members import LogEvent, as_uri, direction, query_id

_QUERIES = {
    "lost": ("Lost", "queryAdapter", "responseAdapter"),
    "location": ("Location", "text", "text"),
    "data": ("AdditionalData", "text", "text"),
}
"""By protocol: how the types begin, and the members that hold a question and an answer."""
_UNSPECIFIED_ERROR = 454


def of_query(query: Query) -> Iterator[LogEvent]:
    way, uri = {"direction": direction(query.inbound)}, as_uri(query.uri)
    if query.protocol == "eido":
        if query.answer and query.status == 200:
            yield "Eido", way | {"body": query.raw or None, "reference": uri or None}
        return
    kind, question, answer = _QUERIES[query.protocol]
    if query.answer:
        status = str(query.status or _UNSPECIFIED_ERROR)
        members = {answer: query.raw, "responseId": query_id(query.id), "responseStatus": status}
        yield f"{kind}Response", way | members
    else:
        asked = {} if query.protocol == "lost" else {"uri": uri}
        yield f"{kind}Query", way | asked | {question: query.raw, "queryId": query_id(query.id)}


def of_state(change: StateChanged) -> Iterator[LogEvent]:
    body = change.body
    notified = {"direction": "outgoing", "notificationContents": json.dumps(body)}
    match change.of:
        case "element":
            yield "ElementStateChange", notified | {"affectedElementId": body["elementId"]}
        case "queue":
            yield "QueueStateChange", notified | {"queueId": body["queueUri"]}
        case "service":
            members = {
                "direction": "outgoing",
                "newState": body["serviceState"]["state"],
                "newSecurityPosture": body.get("securityPosture", {}).get("posture"),
                "affectedServiceIdentifier": body["service"]["domain"],
            }
            yield "ServiceStateChange", members
