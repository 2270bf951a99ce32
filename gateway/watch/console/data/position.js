// One call taker's position at the simulated PSAP.

import { act, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button, callLink, empty, screen } from "./parts.js";
import { textLog, typingBox } from "./typing.js";
import { phoneNumber, spaced } from "./words.js";

// The rows of a card, from the top. Each gets the position, `work(action, body)` and the gateway's call.
const ROWS = [display, hookKeys, dialPad, teletype, aliScreen];

export function positionCard(position) {
  const { name, phase } = position;
  const trunk = live.trunks.get(name);
  const work = (action, body) => act("POST", url`bench/positions/${name}/${action}`, body);
  return h(
    "section.panel.position",
    { key: name, "data-position": name },
    h("header", h("h2", `${trunk.group} · ${name}`), trunk.call && callLink(trunk.call, "Ladder"), badge(spaced(phase))),
    ROWS.map((row) => row(position, work, live.calls.get(trunk.call))),
  );
}

function display({ ani }) {
  return h(
    "div.ani",
    h("strong", ani?.format ? phoneNumber(ani.number) : "–"),
    ani?.flashing && badge("flashing", "warn"),
    h("code.faint", ani?.spill ?? "waiting for the spill"),
  );
}

function aliScreen(position) {
  return position.screen ? screen(position.screen) : empty("No screen yet.");
}

function teletype({ phase, heard }, work) {
  const box = phase === "talking" && typingBox("Type on the TTY", (text) => work("type", { text }));
  return h("div.chat", heard ? textLog("From the caller", heard) : null, box);
}

function hookKeys({ phase }, work) {
  const key = (label, action, usable, style) => button(label, () => work(action), { usable, style });
  return h(
    "div.buttons",
    key("Answer", "answer", phase === "ringing", phase === "ringing" ? "primary" : ""),
    key("Flash", "flash", phase === "talking"),
    key("Rebid", "rebid", phase === "ringing" || phase === "talking"),
    key("Hang up", "hang-up", phase === "talking"),
  );
}

function dialPad({ phase }, work, call) {
  const transfer = call?.transfers.at(-1);
  const flashed = phase === "talking" && Boolean(transfer) && !transfer.digits && !transfer.destination && !transfer.outcome;
  const code = ([keys, whom]) => button(`${keys} ${whom}`, () => work("dial", { keys }), { usable: flashed });
  const onsubmit = (event) => {
    event.preventDefault();
    work("dial", { keys: event.target.elements.keys.value });
    event.target.reset();
  };
  return h(
    "form.dial",
    { onsubmit },
    h(
      "div.buttons",
      h("input", { name: "keys", required: true, pattern: "[0-9A-D*#]+", autocomplete: "off", placeholder: "digits", "aria-label": "Digits" }),
      h("button", { "aria-disabled": phase !== "talking" || null }, "Dial"),
      Object.entries(live.bench.codes).map(code),
    ),
    h("p.faint", { role: "status" }, flashed ? "Dial tone." : progress(transfer)),
  );
}

function progress(transfer) {
  if (!transfer) return "To transfer: flash, then dial.";
  const whom = transfer.destination ? ` to ${transfer.destination}` : "";
  return `Transfer ${transfer.digits}${whom}: ${transfer.outcome ?? (whom ? "calling" : "dialling")}.`;
}
