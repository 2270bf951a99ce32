// The bar across the top: the pages, the gateway's health, and whether what is shown is fresh.

import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button } from "./parts.js";
import { signOut } from "./session.js";
import { clock, counted, mood } from "./words.js";

const PAGES = [
  ["board", "#/", "Trunks", "t"],
  ["calls", "#/calls", "History", "h"],
  ["bench", "#/bench", "Bench", "b"],
];
const NEXT_THEME = { auto: "light", light: "dark", dark: "auto" };
const settings = document.documentElement.dataset;

settings.theme = localStorage.theme in NEXT_THEME ? localStorage.theme : "auto";

export function bar(section, redraw) {
  const link = ([name, href, label, key]) =>
    h("a", { href, title: `Press ${key}`, "aria-keyshortcuts": key, "aria-current": name === section && "page" }, label);
  const nextTheme = () => {
    settings.theme = localStorage.theme = NEXT_THEME[settings.theme];
    redraw();
  };
  return [
    h("span.brand", h("img", { src: "static/icon.svg", alt: "", width: 20, height: 20 }), "Keypulse"),
    h("nav", { "aria-label": "Pages" }, PAGES.map(link)),
    h("div.health", live.heardAt && health(), linkBadge()),
    h(
      "div.tools",
      button(`Theme: ${settings.theme}`, nextTheme, { style: "quiet" }),
      live.guarded && button("Sign out", signOut, { style: "quiet" }),
    ),
  ];
}

export function staleNotice() {
  if (live.link !== "stale") return null;
  if (live.refusal) return h("p", `▲ The gateway refuses this page: ${live.refusal}.`);
  const since = live.heardAt ? `What you see is stale: it dates from ${clock(live.heardAt / 1000)}. ` : "";
  return h("p", `▲ No contact with the gateway. ${since}Reconnecting…`);
}

function health() {
  const up = [...live.calls.values()].filter((call) => !call.outcome).length;
  const [gravest] = live.alarms;
  return [
    !live.ready && badge("not taking calls", "bad"),
    h("span", `${counted(up, "call")} up`),
    gravest
      ? h("a", { href: "#/" }, badge(counted(live.alarms.length, "alarm"), mood(gravest.severity)))
      : h("span", "no alarms"),
  ];
}

function linkBadge() {
  return badge(live.link === "live" ? "online" : live.link, { live: "up", connecting: "setup", stale: "warn" }[live.link]);
}
