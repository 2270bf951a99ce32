// Past calls. The search and the page are in the address, so that a link or Back returns to them.

import { coalesced, request, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { button, callTable, choice, empty, field, panel } from "./parts.js";
import { dateAndClock } from "./words.js";

const PAGE = 50;
const OUTCOMES = ["live", "answered", "abandoned", "busy", "failed", "refused", "interrupted", "test"];
const NUMBER = /^\+?[\d\s().-]{4,}$/;

export function historyPage(redraw, wanted) {
  const initial = Object.fromEntries(wanted);
  const newer = []; // the `before` of each page that we came through
  let calls = null;
  let problem = null;

  const load = coalesced(async () => {
    try {
      [calls, problem] = [await request("GET", `${url`calls`}?${query(wanted)}`), null];
    } catch (error) {
      problem = error.message;
    }
    redraw();
  }, 300);

  function show(entries) {
    wanted = new URLSearchParams([...entries].filter(([, value]) => value));
    history.replaceState(null, "", `#/calls${wanted.size ? `?${wanted}` : ""}`);
    load();
  }

  function search(event) {
    if (event.type === "submit") event.preventDefault();
    newer.length = 0;
    show(new FormData(event.currentTarget));
  }

  function turnTo(before) {
    calls = null;
    show(Object.entries({ ...Object.fromEntries(wanted), before }));
    redraw();
  }

  function older() {
    newer.push(wanted.get("before"));
    turnTo(calls[PAGE - 1].id);
  }

  function results() {
    if (problem) return h("p.empty.bad", problem);
    if (!calls) return empty("Searching…");
    return calls.length > 0 ? callTable(calls.slice(0, PAGE), dateAndClock) : empty("No call matches.");
  }

  return {
    section: "calls",
    title: () => "History",
    hear(event) {
      // A search may read every record, so only the plain first page follows the traffic.
      if (event.kind === "link" ? live.link === "live" : event.kind === "call" && wanted.size === 0) load();
    },
    draw: () => [
      h("h1.unseen", "History"),
      panel(
        "History",
        h(
          "div.buttons",
          button("‹ Newer", () => turnTo(newer.pop()), { usable: wanted.has("before") }),
          button("Older ›", older, { usable: calls?.length > PAGE }),
        ),
        filters(initial, search),
        results(),
      ),
    ],
  };
}

function filters({ q, group, outcome, from, to }, search) {
  const named = (names) => ({ "": "any", ...Object.fromEntries(names.map((name) => [name, name])) });
  const groups = new Set([...live.trunks.values()].map((trunk) => trunk.group));
  return h(
    "form.filters",
    { role: "search", oninput: search, onsubmit: search },
    field("Search", "q", { type: "search", value: q, placeholder: "Number, name, street or any word", title: "Press /" }),
    choice("Group", "group", named([...groups].filter((name) => !name.startsWith("office:"))), group),
    choice("Outcome", "outcome", named(OUTCOMES), outcome),
    field("From", "from", { type: "date", value: from }),
    field("To", "to", { type: "date", value: to }),
  );
}

// One call more than a page is asked for, to learn whether there is an older page.
function query(wanted) {
  const { q = "", group = "", outcome = "", before = "", from, to } = Object.fromEntries(wanted);
  const seconds = (day, time) => (day && Date.parse(`${day}T${time}`) / 1000) || "";
  const text = NUMBER.test(q) ? { number: q } : { q };
  const period = { since: seconds(from, "00:00"), until: seconds(to, "24:00") };
  return new URLSearchParams({ ...text, group, outcome, before, ...period, limit: PAGE + 1, events: false });
}
