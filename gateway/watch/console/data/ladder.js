// A call's signals on one time line. Each row is a cell for each gap between two lifelines.

import { h } from "./dom.js";
import { badge, empty, gravity, panel } from "./parts.js";

const LANES_THAT_FIT = 8;

export function ladder(call) {
  const findings = call.findings.map((finding, index) => ({ ...finding, number: index + 1 }));
  const rungs = call.events
    .map((event, key) => ({ ...event, key, findings: findings.filter((finding) => finding.event === key) }))
    .filter((event) => event.kind === "signal" || event.kind === "note")
    .sort((a, b) => a.time - b.time);
  if (rungs.length === 0) return panel("Ladder", null, empty("No signalling was kept."));
  const parties = partiesOf(rungs.filter((rung) => rung.kind === "signal"));
  const names = parties.map((party, index) =>
    h(gap(parties, index), { title: party }, h("b", index === 1 ? "Keypulse" : party)),
  );
  return panel(
    "Ladder",
    h("span.faint", "A row with ▸ opens to its message"),
    // The names cannot stay in view within a box that scrolls.
    h(
      parties.length > LANES_THAT_FIT ? "div.scroll" : "div",
      h(
        "div.ladder",
        h("div.rung.names", h("span.ms", "ms"), h("span.lanes", names)),
        rungs.map((rung) => row(rung, parties, Math.round((rung.time - rungs[0].time) * 1000))),
      ),
    ),
  );
}

/** `index` is among the call's events. */
export function showRung(index) {
  const rung = document.querySelector(`[data-event="${index}"]`);
  rung.scrollIntoView({ block: "center" });
  rung.focus({ preventScroll: true });
}

// Whoever began the call stands on the left, then the gateway, then the others as they join.
function partiesOf(signals) {
  const parties = [...new Set(signals.map((signal) => signal.party))];
  return [signals[0]?.inbound ? parties.shift() : "", "", ...(parties.length > 0 ? parties : [""])];
}

// A place that only makes room for labels has no lifeline.
function gap(parties, index) {
  return `span.gap.${["first", "second"][index] ?? "later"}.${index === 1 || parties[index] ? "" : "vacant"}`;
}

function row(rung, parties, ms) {
  const { key, kind, protocol, raw, findings } = rung;
  // At a phone's width the lanes are too close for a label, so it stands above them.
  const lanes = kind === "note" ? note(rung, parties) : arrow(rung, parties);
  const content = [h("span.ms", ms), label(rung), h("span.lanes", lanes)];
  const classes = `rung.${protocol ?? "note"}.${findings.length > 0 ? `marked.${gravity(findings[0])}` : ""}`;
  const place = { "data-event": key, tabindex: !raw && findings.length > 0 && -1 };
  if (!raw) return h(`div.${classes}`, { key, ...place }, content);
  const message = protocol === "isup" ? raw.replace(/../g, "$& ") : raw.replace(/\r\n?/g, "\n").trimEnd();
  return h("details", { key }, h(`summary.${classes}`, place, content), h("pre.raw", hop(rung), message));
}

function hop({ peer, local, inbound }) {
  return peer && h("span.faint", `${inbound ? "From" : "To"} ${peer}`, local && `, ${inbound ? "at" : "from"} ${local}`);
}

function label({ kind, protocol, party, inbound, label, findings }) {
  const marks = findings.map((finding) => [badge(String(finding.number), gravity(finding)), " "]);
  if (kind === "note") return h("span.label", marks, label);
  const way = h("span.unseen", ` ${inbound ? "from" : "to"} ${party}`);
  return h("span.label", marks, h("span.protocol", protocol), " ", label, way);
}

function note(rung, parties) {
  return parties.map((_, index) => h(gap(parties, index), index === 1 && label(rung)));
}

function arrow(rung, parties) {
  const far = parties.indexOf(rung.party);
  const [first, last] = far === 0 ? [0, 0] : [1, far - 1];
  const leftward = rung.inbound !== (far === 0);
  return parties.map((_, index) => {
    const shaft = index >= first && index <= last ? "shaft" : "";
    const head = index === (leftward ? first : last) ? (leftward ? "left" : "right") : "";
    return h(`${gap(parties, index)}.${shaft}.${head}`, index === first && label(rung));
  });
}
