// One call: its ladder or its signal view, beside all that is known of the caller.

import { coalesced, request, url } from "./api.js";
import { h } from "./dom.js";
import { ladder } from "./ladder.js";
import { live, now } from "./live.js";
import { locationMap } from "./map.js";
import { badge, empty, facts, panel, screen } from "./parts.js";
import { signalView } from "./signal.js";
import { textLog } from "./typing.js";
import * as words from "./words.js";

export function callPage(redraw, id, view) {
  const map = locationMap(redraw);
  let call = null;
  let tapes = null;
  let problem = null;

  const loader = (fetch) =>
    coalesced(async () => {
      problem = await fetch().then(() => null, (error) => error.message);
      redraw();
    });
  const loadCall = loader(async () => (call = await request("GET", url`calls/${id}`)));
  const loadTapes = loader(async () => (tapes = await request("GET", url`calls/${id}/tapes`)));

  return {
    section: "calls",
    title: () => (call ? words.callerOf(call) : "Call"),
    hear(event) {
      const afresh = event.kind === "link" && live.link === "live";
      if (afresh || (event.call === id && event.kind !== "text")) loadCall();
      if (afresh || (event.call === id && mayEndATape(event))) loadTapes();
    },
    draw() {
      if (!call) return empty(problem ?? "Loading…");
      const main = view === "signal" ? signalView(call, tapes) : overview(call, map);
      return [heading(call), tabs(call, view, tapes), main];
    },
  };
}

function mayEndATape({ protocol, label, stage }) {
  return protocol === "dtmf" || stage === "ended" || (protocol === "line" && ["answer", "release"].includes(label));
}

function heading(call) {
  const length = words.duration((call.ended ?? now()) - call.started);
  return h(
    "div.heading",
    h("h1", words.callerOf(call)),
    call.name && h("bdi.name", call.name),
    badge(words.stateOf(call)),
    h("span.faint", `${words.dateAndClock(call.started)} · ${length}`),
  );
}

function tabs({ id }, view, tapes) {
  const tab = (label, name = "") =>
    h("a", { href: `#/calls/${id}${name && `/${name}`}`, "aria-current": name === (view ?? "") && "page" }, label);
  const file = (label, name) => h("a.button", { href: url`calls/${id}/${name}`, download: true }, label);
  return h(
    "div.tabs",
    h("nav", { "aria-label": "Views of this call" }, tab("Ladder"), tab("Signal", "signal")),
    h(
      "div.buttons",
      h("span.faint", "Download"),
      file("Report", "report.html"),
      file("pcap", "capture.pcap"),
      file("SVG", "ladder.svg"),
      tapes?.tapes.length > 0 && file("WAV", "signalling.wav"),
      tapes?.conversation && file("Conversation", "conversation.wav"),
    ),
  );
}

function overview(call, map) {
  return h(
    "div.columns.call",
    h("div.stack", warnings(call), typing(call), ladder(call), identifiers(call)),
    h(
      "div.stack",
      panel("ALI screen", null, call.ali ? screen(call.ali) : empty("The call has none.")),
      location(call, map),
      routing(call),
    ),
  );
}

function warnings(call) {
  const line = (warning) => h("li", badge("warning", "warn"), h("span", warning));
  return call.warnings.length > 0 ? [panel("Warnings", null, h("ul.warnings", call.warnings.map(line)))] : [];
}

function typing({ id }) {
  const lines = live.typed.get(id)?.filter(({ characters }) => characters.length > 0);
  const line = ({ party, characters }) => h("p", h("span.faint", party), h("bdi", characters.join("")));
  return lines ? [panel("Text", h("span.faint", "As it is typed"), textLog("Text", lines.map(line)))] : [];
}

function location(call, map) {
  const place = call.location;
  if (!place) return panel("Location", null, empty("The call came with none."));
  const placed = place.lat != null;
  return panel(
    "Location",
    placed && map.controls(),
    placed && map.draw(place, call.esn),
    facts({
      Address: words.addressOf(call),
      Position: words.positionOf(call),
      Confidence: place.confidence && `${place.confidence}%`,
      Altitude: place.altitude_m != null && `${place.altitude_m} m`,
      "Found by": place.method,
      Shape: place.shape,
      "ALI host": place.host_text?.replaceAll("\n", " · "),
    }),
  );
}

function routing(call) {
  const transfer = ({ digits, destination, outcome }) =>
    h("div", [digits, destination && `to ${destination}`].filter(Boolean).join(" ") || "Flash", `: ${outcome ?? "under way"}`);
  return panel(
    "Routing",
    null,
    facts({
      "Routed to": call.destination,
      "Decided by": call.rule,
      "Overflow of": call.overflowed_from?.join(", "),
      ESN: call.esn,
      Service: call.service,
      Languages: call.languages?.join(", "),
      Source: call.source,
      Called: words.phoneNumber(call.called),
      Trunk: call.trunk,
      Spill: call.spill && h("code", call.spill),
      Key: words.phoneNumber(call.pani),
      Transfers: call.transfers.length > 0 && call.transfers.map(transfer),
    }),
  );
}

function identifiers({ id, sip_call_id, nena_call_id, nena_incident_id }) {
  const named = { Record: id, "SIP Call-ID": sip_call_id, "NENA call": nena_call_id, Incident: nena_incident_id };
  const pairs = Object.entries(named).map(([name, value]) => [name, value && h("code", value)]);
  return panel("Identifiers", null, facts(Object.fromEntries(pairs)));
}
