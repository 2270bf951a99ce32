// Chooses the page from the address, and draws it again when the gateway's state changes.

import { bar, staleNotice } from "./bar.js";
import { benchPage } from "./bench.js";
import { boardPage } from "./board.js";
import { callPage } from "./call.js";
import { render } from "./dom.js";
import { historyPage } from "./history.js";
import { connect, listen, live } from "./live.js";

const SHORTCUTS = { t: "#/", h: "#/calls", b: "#/bench" };
const TICK_MS = 1000;
const main = document.querySelector("main");

// A page is { section, title(), draw(), hear?(event) }. It calls `redraw` when it has news of its own.
let page;
let frame = 0;

function choosePage() {
  const [path, query] = location.hash.slice(2).split("?");
  const [section, id, view] = path.split("/");
  if (section === "calls" && id) return callPage(redraw, id, view);
  if (section === "calls") return historyPage(redraw, new URLSearchParams(query));
  return section === "bench" ? benchPage() : boardPage(redraw);
}

function open() {
  page = choosePage();
  main.replaceChildren();
  draw();
  page.hear?.({ kind: "link" });
}

function redraw() {
  frame ||= requestAnimationFrame(draw);
}

function draw() {
  cancelAnimationFrame(frame);
  frame = 0;
  document.body.dataset.link = live.link;
  document.title = `${live.link === "stale" ? "(stale) " : ""}${page.title()} · Keypulse`;
  render(document.getElementById("bar"), bar(page.section, redraw));
  render(document.getElementById("stale"), staleNotice());
  render(main, live.heardAt && page.draw());
}

addEventListener("hashchange", () => {
  open();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, select, textarea")) return;
  if (event.key in SHORTCUTS) location.hash = SHORTCUTS[event.key];
  const search = event.key === "/" && main.querySelector("[type=search]");
  if (search) {
    event.preventDefault();
    search.focus();
  }
});

listen((event) => {
  page.hear?.(event);
  redraw();
});
setInterval(redraw, TICK_MS);
open();
connect();
