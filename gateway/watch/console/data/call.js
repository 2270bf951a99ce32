// One call: its ladder or its signal view, beside all that is known of the caller.

import { coalesced, request, url } from "./api.js";
import { h } from "./dom.js";
import { ladder, showRung } from "./ladder.js";
import { live } from "./live.js";
import { locationMap } from "./map.js";
import { badge, button, empty, facts, gravity, lengthOf, panel, screen, table } from "./parts.js";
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
      return [heading(call), findings(call, view), tabs(call, view, tapes), main];
    },
  };
}

function mayEndATape({ protocol, label, stage }) {
  return protocol === "dtmf" || stage === "ended" || (protocol === "line" && ["answer", "release"].includes(label));
}

function heading(call) {
  return h(
    "div.heading",
    h("h1", words.callerOf(call)),
    call.name && h("bdi.name", call.name),
    badge(words.stateOf(call)),
    h("span.faint", `${words.dateAndClock(call.started)} · ${lengthOf(call)}`),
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
    h("div.stack", typing(call), ladder(call), audio(call), identifiers(call)),
    h(
      "div.stack",
      panel("ALI screen", call.ali && !wasBidFor(call) && badge("no bid recorded", "rest"), call.ali ? screen(call.ali) : empty("The call has none.")),
      location(call, map),
      routing(call),
    ),
  );
}

function wasBidFor({ events }) {
  return events.some(({ protocol }) => protocol === "ali");
}

function findings(call, view) {
  const line = (finding, index) =>
    h(
      "li",
      badge(String(index + 1), gravity(finding)),
      h("span", finding.text),
      finding.event != null && !view && button("Show", () => showRung(finding.event), { style: "quiet", title: "On the ladder" }),
    );
  return call.findings.length > 0 && h("section.panel.findings", h("h2", "What went wrong"), h("ol", call.findings.map(line)));
}

// A dialog's figures come just before its BYE.
function audio({ events }) {
  const percent = (value, otherwise) => (value == null ? h("span.faint", otherwise) : `${value}%`);
  const row = ({ figures }, index) => [
    index,
    events.slice(index).find(({ label }) => label === "BYE")?.party,
    figures.codec,
    percent(figures.loss, "no packets"),
    figures.jitter == null ? "" : `${figures.jitter} ms`,
    percent(figures.far_loss, "not reported"),
  ];
  const rows = events.flatMap((event, index) => (event.kind === "measured" ? [row(event, index)] : []));
  return rows.length > 0 ? [panel("Audio", null, table(["Party.party", "Codec", "Lost from it", "Jitter", "Lost to it"], rows))] : [];
}

function typing({ id, outcome }) {
  const lines = live.typed.get(id)?.filter(({ characters }) => characters.length > 0);
  const line = ({ party, characters }) => h("p", h("span.faint", party), h("bdi", characters.join("")));
  return lines ? [panel("Text", !outcome && h("span.faint", "As it is typed"), textLog("Text", lines.map(line)))] : [];
}

function location(call, map) {
  const place = call.location;
  if (!place) return panel("Location", null, empty("The record has none."));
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
    h("div", [digits, destination && `to ${destination}`].filter(Boolean).join(" ") || "Flash", `: ${outcome ?? (call.outcome ? "cut off" : "under way")}`);
  return panel(
    "Routing",
    !call.rule && h("span.faint", call.outcome ? "not routed" : "not yet routed"),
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
