// The pieces that several pages share.

import { h } from "./dom.js";
import { now } from "./live.js";
import * as words from "./words.js";

export function badge(word, mood = words.mood(word)) {
  return h(`span.badge.${mood}`, h("span.mark", { "aria-hidden": true }, words.MARKS[mood]), word);
}

export function panel(title, aside, ...content) {
  return h("section.panel", { key: title }, h("header", h("h2", title), aside), ...content);
}

export function empty(...text) {
  return h("p.empty", ...text);
}

/** A heading may end in classes, as in "Held.number", which its column's cells get too. */
export function table(headings, rows) {
  const columns = headings.map((heading) => heading.split("."));
  const cell = (name, index, ...content) => h([name, ...columns[index].slice(1)].join("."), ...content);
  const head = h("tr", columns.map(([title], index) => cell("th", index, { scope: "col" }, title)));
  const body = rows.map(([key, ...cells]) => h("tr", { key }, cells.map((each, index) => cell("td", index, each))));
  return h("div.scroll", h("table", h("thead", head), h("tbody", body)));
}

/** Leaves out the facts that have no value. */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value);
  return h("dl", known.map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))));
}

export function field(label, name, attributes = {}) {
  return h("label", label, h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes }));
}

/** `options` maps each value to its label. */
export function choice(label, name, options, chosen = "", attributes = {}) {
  const option = ([value, text]) => h("option", { key: value, value, selected: value === chosen }, text);
  return h("label", label, h("select", { name, ...attributes }, Object.entries(options).map(option)));
}

/** One that cannot be used keeps the focus, which `disabled` would throw away. */
export function button(label, onclick, { usable = true, style = "", ...attributes } = {}) {
  const state = usable ? { onclick } : { "aria-disabled": true };
  return h(`button.${style}`, { type: "button", ...state, ...attributes }, label);
}

export function callLink(id, text) {
  return h("a", { href: `#/calls/${encodeURIComponent(id)}` }, text);
}

export function screen(text) {
  return h("pre.screen", text.replace(/\r\n?/g, "\n").replace(/^\n+|\s+$/g, ""));
}

export function callTable(calls, when) {
  const headings = ["Started.fit", "Caller.fit", "State.fit", "Length.number.roomy", "Trunk.fit.roomy"];
  const rows = calls.map((call) => [
    call.id,
    when(call.started),
    callLink(call.id, words.callerOf(call)),
    badge(words.stateOf(call)),
    lengthOf(call),
    h("span.where", [call.group ?? call.destination, call.trunk].filter(Boolean).join(" ")),
    [notes(call), h("div.place.faint", particulars(call))],
  ]);
  return h("div.calls", table([...headings, "Details.notes"], rows));
}

/** An interrupted call lasted at least until its last event. */
export function lengthOf({ started, ended, outcome }) {
  return `${outcome === "interrupted" ? "≥ " : ""}${words.duration((ended ?? now()) - started)}`;
}

export function gravity({ grave }) {
  return grave ? "bad" : "warn";
}

function particulars(call) {
  const transfers = call.transfers.length > 0 && words.counted(call.transfers.length, "transfer");
  return [transfers, call.name, words.addressOf(call) || words.positionOf(call)].filter(Boolean).join(" · ");
}

function notes({ findings, warnings }) {
  const [first, ...others] = findings ?? warnings.map((text) => ({ text }));
  if (!first) return null;
  return h(
    `div.first.${gravity(first)}`,
    { title: [first, ...others].map(({ text }) => text).join("\n") },
    h("span.mark", { "aria-hidden": true }, words.MARKS[gravity(first)]),
    first.text,
    others.length > 0 && h("span.faint", ` +${others.length}`),
  );
}
