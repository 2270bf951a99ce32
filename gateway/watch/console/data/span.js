// One span's 24 channels, and the controls of the one that is chosen.

import { act, notify, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button, callLink, facts, panel } from "./parts.js";
import { callerOf, isBarred, mood, serviceOf, trunkState } from "./words.js";

const CHANNELS = Array.from({ length: 24 }, (_, index) => index + 1);
const SYMBOL_MS = 120;
const testing = new Set();
let chosen = null;

export function spanPanel(span, redraw) {
  const trunks = CHANNELS.map((channel) => live.trunks.get(`${span}:${channel}`));
  const used = trunks.filter(Boolean);
  const alarm = used.find((trunk) => trunk.alarm)?.alarm;
  const mine = used.find((trunk) => trunk.name === chosen);
  const tabStop = mine ?? used[0];
  return panel(
    `Span ${span}`,
    [
      alarm && badge(`${alarm} alarm`, "bad"),
      h("span.faint.roomy", "Hook bits: gateway, far end; 1 is off-hook"),
      h("span", `${live.spans[span]} · ${load(used)}`),
    ],
    h(
      "div.channels",
      { role: "group", "aria-label": `Channels of ${span}; the arrow keys move`, onkeydown: move },
      trunks.map((trunk, index) => (trunk ? tile(trunk, trunk === tabStop, redraw) : unused(span, index + 1))),
    ),
    mine && controls(mine, redraw),
  );
}

function load(trunks) {
  const barred = trunks.filter(isBarred).length;
  return `${trunks.filter((trunk) => trunk.call).length} of ${trunks.length} in use${barred ? `, ${barred} barred` : ""}`;
}

function unused(span, channel) {
  const group = live.groups.find((each) => each.key_channel === `${span}:${channel}`);
  const key = group && h("span.state", group.key_closed ? badge("key closed", "warn") : "key open");
  return h("div.tile.unused", h("span.top", h("b", channel), h("span.group", group?.name ?? "unused")), key);
}

function tile(trunk, tabStop, redraw) {
  const [service, state] = [serviceOf(trunk), trunkState(trunk)];
  const onclick = () => {
    chosen = trunk.name;
    redraw();
  };
  return h(
    `button.tile.${mood(state)}`,
    { "data-trunk": trunk.name, tabindex: tabStop ? 0 : -1, "aria-pressed": trunk.name === chosen, onclick },
    h("span.top", h("b", trunk.channel), h("span.group", service && service !== state ? badge(service) : trunk.group)),
    h("span.state", badge(state), trunk.cic == null && !trunk.alarm && hooks(trunk)),
    trunk.cic == null ? h("span.digits", digits(trunk, redraw)) : h("span.digits.faint", `CIC ${trunk.cic}`),
  );
}

function hooks(trunk) {
  const bit = (end, off) => {
    const label = `${end} ${off ? "off" : "on"}-hook`;
    return h(`span.bit.${off ? "on" : ""}`, { role: "img", title: label, "aria-label": label }, off ? 1 : 0);
  };
  return h("span.bits", bit("Gateway", trunk.tx_off_hook), bit("Far end", trunk.rx_off_hook));
}

// The gateway reports a spill whole as it begins, so its symbols are uncovered here at the pace of MF.
function digits({ name, state, spill }, redraw) {
  if (live.dialled.has(name)) return `flash ${live.dialled.get(name)}`;
  if (!spill || ["seized", "winking"].includes(state)) return "";
  if (state !== "spilling" || live.link !== "live") return spill;
  setTimeout(redraw, SYMBOL_MS);
  const sent = Math.floor((performance.now() - (live.spillBegan.get(name) ?? -Infinity)) / SYMBOL_MS);
  return spill.match(/ ?(KP|ST\w*|\d)/g).slice(0, sent).join("");
}

function move(event) {
  const tiles = [...event.currentTarget.children];
  const across = tiles.filter((each) => each.offsetTop === tiles[0].offsetTop).length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -across, ArrowDown: across }[event.key];
  if (!step) return;
  event.preventDefault();
  let index = tiles.indexOf(event.target) + step;
  while (tiles[index]?.matches(".unused")) index += step;
  tiles[index]?.focus();
  tiles[index]?.click();
}

function controls(trunk, redraw) {
  const { name, service, call } = trunk;
  const record = live.calls.get(call);
  const work = (action) => () => act("POST", url`trunks/${name}/${action}`);
  return h(
    "div.chosen",
    h("h3", name),
    facts({
      Group: [trunk.group, trunk.format].filter(Boolean).join(", "),
      Service: service && badge(serviceOf(trunk) ?? (isBarred(trunk) ? "out" : "in service")),
      Call: call && callLink(call, record ? callerOf(record) : call),
      "Last test": trunk.last_test,
    }),
    service &&
      h(
        "div.buttons",
        button("Busy", work("busy"), { usable: service !== "busied" }),
        button("Restore", work("restore"), { usable: service !== "in_service" }),
        button(testing.has(name) ? "Testing…" : "Test", () => test(name, redraw), { usable: !call && !testing.has(name) }),
      ),
  );
}

async function test(name, redraw) {
  testing.add(name);
  redraw();
  const result = await act("POST", url`trunks/${name}/test`);
  testing.delete(name);
  if (result?.failure) notify(`${name} failed its test: ${result.failure}`, true);
  else if (result) notify(`${name} passed its test.`);
  redraw();
}
