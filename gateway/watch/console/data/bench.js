// The bench: a test caller on the left, and the simulated PSAP's call takers on the right.

import { act, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button, callLink, choice, empty, field, panel } from "./parts.js";
import { positionCard } from "./position.js";
import { textLog, typingBox } from "./typing.js";
import { isBarred, phoneNumber, serviceOf } from "./words.js";

// It outlives the page, so that the next test call starts from the last.
let draft = {
  number: "919-555-0100",
  name: "Test call",
  HNO: "12",
  RD: "Alder Ln",
  A3: "Larkfield",
  lat: "35.7804",
  lon: "-78.6391",
  uncertainty_m: "25",
};

export function benchPage() {
  return {
    section: "bench",
    title: () => "Bench",
    draw: () => [h("h1.unseen", "Bench"), live.bench ? workbench(live.bench) : absent()],
  };
}

function absent() {
  return panel("Bench", null, empty("There is no simulated PSAP. Put a group on a span with ", h("code", 'type = "loop"'), "."));
}

function workbench(bench) {
  const busy = bench.positions.filter((position) => position.phase !== "idle");
  return h(
    "div.columns.bench",
    h("div.stack", panel("Test caller", null, callForm(bench), phoneCalls(bench))),
    h(
      "div.stack",
      Object.entries(bench.psaps).map(behaviour),
      h("div.positions", busy.map(positionCard)),
      busy.length === 0 && empty("No position has a call. Place a test call, or dial 911 from a softphone."),
    ),
  );
}

function callForm({ groups }) {
  const formats = Object.entries(groups).map(([name, format]) => [name, `${format}, to ${name}`]);
  const input = (label, name, attributes) => field(label, name, { value: draft[name], ...attributes });
  const decimal = (min, max) => ({ type: "number", step: "any", min, max });
  const services = { "": "not stated", wireline: "wireline", wireless: "wireless", voip: "VoIP" };
  return h(
    "form.caller",
    { oninput: (event) => (draft = Object.fromEntries(new FormData(event.currentTarget))), onsubmit: place },
    h("div.pair", input("Number", "number", { type: "tel", placeholder: "anonymous" }), input("Name", "name")),
    h("div.address", input("House", "HNO"), input("Street", "RD"), input("Town", "A3")),
    h(
      "div.triple",
      input("Latitude", "lat", decimal(-90, 90)),
      input("Longitude", "lon", decimal(-180, 180)),
      input("Radius, m", "uncertainty_m", decimal(0, 1e6)),
    ),
    choice("Format", "group", { "": "as routed", ...Object.fromEntries(formats) }, draft.group),
    h(
      "div.pair",
      choice("Service", "service", services, draft.service),
      choice("Media", "media", { voice: "voice", both: "voice and text", text: "text" }, draft.media),
    ),
    h("button.primary", "Place call"),
  );
}

function place(event) {
  event.preventDefault();
  const filled = Object.entries(draft).filter(([, value]) => value.trim());
  const { HNO, RD, A3, ...caller } = Object.fromEntries(filled);
  act("POST", url`bench/calls`, { ...caller, civic: { HNO, RD, A3 } });
}

function phoneCalls({ calls }) {
  const line = ({ sip_call_id, number, state, status, has_text, heard }) => {
    const record = [...live.calls.values()].find((call) => call.sip_call_id === sip_call_id);
    const type = (text) => act("POST", url`bench/calls/${sip_call_id}/type`, { text });
    const who = phoneNumber(number) ?? "anonymous";
    return h(
      "li",
      { key: sip_call_id },
      h("span", record ? callLink(record.id, who) : who),
      h("span", badge(state), h("span.faint", status && (state !== "ended" || status >= 300) && ` ${status}`)),
      state !== "ended" && button("Hang up", () => act("DELETE", url`bench/calls/${sip_call_id}`)),
      h(
        "div.chat",
        heard ? textLog("From the call taker", heard) : null,
        has_text && state !== "ended" && typingBox("Type as the caller", type),
      ),
    );
  };
  return h("ul.phone", calls.toReversed().map(line));
}

function barred(span) {
  const trunks = [...live.trunks.values()].filter((trunk) => trunk.span === span && trunk.service && isBarred(trunk));
  const why = (trunk) => (trunk.barred ? serviceOf(trunk) : trunk.state);
  const kind = (word) =>
    h("span", badge(word), " ", trunks.filter((trunk) => why(trunk) === word).map((trunk) => trunk.name).join(", "));
  return trunks.length > 0 && h("p.barred", [...new Set(trunks.map(why))].map(kind));
}

function behaviour([span, settings]) {
  const set = (changes) => act("PATCH", url`bench/psaps/${span}`, changes);
  const among = (label, name, options) =>
    h(
      "div.switch",
      { role: "group", "aria-label": label },
      h("span.faint", label),
      options.map(([text, value]) => button(text, () => set({ [name]: value }), { "aria-pressed": settings[name] === value })),
    );
  return panel(
    `Simulated PSAP on ${span}`,
    null,
    h(
      "div.switches",
      among("Answers", "answer", [["by itself", true], ["by hand", false]]),
      among("Winks", "wink", [["yes", true], ["no", false]]),
      among("Says", "audio", [["an echo", "echo"], ["a tone", "tone"], ["nothing", "silence"]]),
    ),
    barred(span),
  );
}
