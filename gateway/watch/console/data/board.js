// The trunk board: every span, the calls, the alarms, the groups and the key pools.

import { act, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button, callTable, empty, panel, table } from "./parts.js";
import { spanPanel } from "./span.js";
import { clock, spaced } from "./words.js";

export function boardPage(redraw) {
  return {
    section: "board",
    title: () => "Trunks",
    draw: () => [
      h("h1.unseen", "Trunks"),
      h(
        "div.columns.board",
        h("div.stack", Object.keys(live.spans).map((name) => spanPanel(name, redraw)), calls()),
        h("div.stack", alarms(), groups(), pools()),
      ),
    ],
  };
}

function alarms() {
  const line = ({ name, subject, severity, text, since, dms_log }) =>
    h(
      "li",
      { key: `${name} ${subject}` },
      badge(severity),
      h("span.faint", dms_log && `${dms_log} · `, `since ${clock(since)}`),
      h("p", text || `${spaced(name)}: ${subject}`),
    );
  return panel("Alarms", null, live.alarms.length > 0 ? h("ul.alarms", live.alarms.map(line)) : empty("None."));
}

function calls() {
  const shown = [...live.calls.values()].sort((a, b) => !b.outcome - !a.outcome || b.started - a.started);
  const hint = live.bench && ["Place one from the ", h("a", { href: "#/bench" }, "bench"), "."];
  return panel(
    "Calls",
    h("a", { href: "#/calls" }, "All calls"),
    shown.length > 0 ? callTable(shown, clock) : empty("No calls yet. ", hint),
  );
}

function groups() {
  const item = (group) =>
    h(
      "li",
      { key: group.name },
      h("div", h("strong", group.name), " ", h("span.faint", group.format), " ", group.made_busy && badge("made busy")),
      h(
        "div.faint",
        group.made_busy ? "takes no new call" : `${group.in_service} of ${group.trunks} in service`,
        ` · guard ${Number(group.guard.toFixed(1))} s`,
        group.waiting > 0 && ` · ${group.waiting} waiting`,
        group.key_closed && " · the PSAP's key is closed",
      ),
      !group.key_closed &&
        button(group.made_busy ? "Restore" : "Make busy", () => workKey(group), { title: `Group ${group.name}` }),
    );
  return panel("Groups", null, live.groups.length > 0 ? h("ul.groups", live.groups.map(item)) : empty("None."));
}

function workKey({ name, made_busy }) {
  if (made_busy) act("POST", url`groups/${name}/restore`);
  else if (confirm(`Make ${name} busy? New calls will overflow, or be refused.`)) act("POST", url`groups/${name}/busy`);
}

function pools() {
  const row = ({ name, ranges, size, live, held, free }) => [
    name,
    h("span", { title: ranges.join(", ") }, name),
    h("meter", { max: size, value: size - free, high: size * 0.8, optimum: 0, "aria-label": `Keys of ${name} in use` }),
    live,
    held,
    free,
  ];
  const headings = ["Pool", "In use", "Live.number", "Held.number", "Free.number"];
  return panel("Key pools", null, live.pools.length > 0 ? table(headings, live.pools.map(row)) : empty("None."));
}
