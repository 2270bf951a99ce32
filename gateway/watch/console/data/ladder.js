// A call's signals on one time line. Each row is a cell for each gap between two lifelines.

import { h } from "./dom.js";
import { empty, panel } from "./parts.js";

export function ladder(call) {
  const rungs = call.events
    .map((event, key) => ({ ...event, key }))
    .filter((event) => event.kind === "signal" || event.kind === "note")
    .sort((a, b) => a.time - b.time);
  if (rungs.length === 0) return panel("Ladder", null, empty("No signalling was kept."));
  const parties = partiesOf(rungs.filter((rung) => rung.kind === "signal"));
  const names = parties.map((party, index) =>
    h(gap(index), { title: party }, h("b", index === 1 ? "Keypulse" : party)),
  );
  return panel(
    "Ladder",
    h("span.faint", "A row with ▸ opens to its message"),
    h(
      "div.scroll",
      h(
        "div.ladder",
        h("div.rung.names", h("span.ms", "ms"), names),
        rungs.map((rung) => row(rung, parties, Math.round((rung.time - rungs[0].time) * 1000))),
      ),
    ),
  );
}

// Whoever began the call stands on the left, then the gateway, then the others as they join.
function partiesOf(signals) {
  const parties = [...new Set(signals.map((signal) => signal.party))];
  return [signals[0]?.inbound ? parties.shift() : "", "", ...(parties.length > 0 ? parties : [""])];
}

function gap(index) {
  return `span.gap.${["first", "second"][index] ?? "later"}`;
}

function row(rung, parties, ms) {
  const { key, kind, protocol, raw } = rung;
  const content = [h("span.ms", ms), kind === "note" ? note(rung, parties) : arrow(rung, parties)];
  if (!raw) return h(`div.rung.${protocol ?? "note"}`, { key }, content);
  const message = protocol === "isup" ? raw.replace(/../g, "$& ") : raw.replace(/\r\n?/g, "\n").trimEnd();
  return h("details", { key }, h(`summary.rung.${protocol}`, content), h("pre.raw", hop(rung), message));
}

function hop({ peer, local, inbound }) {
  return peer && h("span.faint", `${inbound ? "From" : "To"} ${peer}`, local && `, ${inbound ? "at" : "from"} ${local}`);
}

function note({ label, warning }, parties) {
  const text = h(`span.label.${warning ? "warn" : ""}`, warning && "▲ ", label);
  return parties.map((_, index) => h(gap(index), index === 1 && text));
}

function arrow({ protocol, party, inbound, label }, parties) {
  const far = parties.indexOf(party);
  const [first, last] = far === 0 ? [0, 0] : [1, far - 1];
  const leftward = inbound !== (far === 0);
  const way = h("span.way", ` ${inbound ? "from" : "to"} ${party}`);
  const text = h("span.label", h("span.protocol", protocol), " ", label, way);
  return parties.map((_, index) => {
    const shaft = index >= first && index <= last ? "shaft" : "";
    const head = index === (leftward ? first : last) ? (leftward ? "left" : "right") : "";
    return h(`${gap(index)}.${shaft}.${head}`, index === first && text);
  });
}
