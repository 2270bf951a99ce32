// Each tape of a call: its hook states and spectrogram, and what was measured against each window.

import { url } from "./api.js";
import { h } from "./dom.js";
import { badge, empty, panel, table } from "./parts.js";
import { clock } from "./words.js";

export function signalView(call, found) {
  if (!found) return empty("Measuring…");
  if (found.tapes.length > 0) return h("div.stack", found.tapes.map((tape, index) => tapePanel(call, tape, index)));
  return panel("Signal", null, empty(call.outcome ? "No MF trunk was taped for this call." : "The set-up appears here once the call is answered or released."));
}

function tapePanel(call, tape, index) {
  // A tape of a flash grows with each digit, and a new address makes the browser fetch it again.
  const address = (type) => `${url`calls/${call.id}/tapes/${index}`}.${type}?heard=${encodeURIComponent(tape.heard)}`;
  const outside = tape.summary.filter((row) => !row.ok).length;
  const title = `${tape.kind === "flash" ? "Flash" : "Set-up"} on ${tape.trunk}`;
  return h(
    "section.panel.tape",
    h(
      "header",
      h("h2", title, h("span.faint", ` at ${clock(tape.time)}`)),
      h("code", tape.heard),
      outside > 0 && badge(`${outside} outside`, "warn"),
    ),
    h(
      "div.reading",
      h(
        "div",
        h(
          "picture",
          h("source", { media: "(width < 700px)", srcset: `${address("svg")}&narrow=true` }),
          h("img", { src: address("svg"), alt: `Hook states and spectrogram: ${tape.heard || "no digits"}` }),
        ),
        h("audio", { controls: true, preload: "none", src: address("wav"), "aria-label": title }),
      ),
      tape.summary.length > 0 ? summary(tape.summary) : empty("Nothing to measure."),
    ),
    tape.measurements.length > 0 && h("details", h("summary", "Every measurement"), everything(tape.measurements)),
  );
}

function summary(rows) {
  const row = ({ what, least, most, unit, window, source, count, outside, ok }) => [
    what,
    what,
    `${least === most ? least : `${least} to ${most}`} ${unit}`,
    h("span.faint", { title: source }, window),
    ok ? badge("ok", "up") : badge(`${outside} of ${count}`, "warn"),
  ];
  return table(["What", "Measured", "Window", "Verdict.fit"], rows.map(row));
}

function everything(measurements) {
  const row = ({ at, symbol, what, measured, unit, source, ok }, index) => [
    index,
    at.toFixed(3),
    symbol,
    what,
    `${measured} ${unit}`,
    ok ? badge("ok", "up") : badge("outside", "warn"),
    source,
  ];
  return table(["At, s.number", "Tone.fit", "What.fit", "Measured.number", "Verdict.fit", "Source"], measurements.map(row));
}
