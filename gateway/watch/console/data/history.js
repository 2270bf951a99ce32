// Past calls. The search and the page are in the address, so that a link or Back returns to them.

import { coalesced, request, url } from "./api.js";
import { h } from "./dom.js";
import { live } from "./live.js";
import { button, callTable, choice, empty, field, panel } from "./parts.js";
import { dateAndClock } from "./words.js";

const PAGE = 50;
const OUTCOMES = ["live", "answered", "abandoned", "busy", "failed", "refused", "interrupted", "test"];
const NUMBER = /^\+?[\d\s().-]{4,}$/;
const CALL_ID = /^(?:(?:call-id|i):\s*)?(\S{6,}|\S+@\S+)$/i;
const AROUND_S = 300;
const UNRECORDED = "An INVITE that got a 400, 403 or 404 leaves no record, only a line in the gateway’s log.";

export function historyPage(redraw, wanted) {
  const initial = Object.fromEntries(wanted);
  const newer = []; // the `before` of each page that we came through
  let calls = null;
  let problem = null;

  const load = coalesced(async () => {
    try {
      [calls, problem] = [await find(Object.fromEntries(wanted)), null];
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
    return calls.length > 0 ? callTable(calls.slice(0, PAGE), dateAndClock) : empty(`No call matches. ${UNRECORDED}`);
  }

  return {
    section: "calls",
    title: () => "History",
    hear(event) {
      if (event.kind === "link" && live.link === "live") load();
      if (event.kind !== "call") return;
      // A search may read every record, so it follows only the calls that it has already found.
      const shown = calls?.find(({ id }) => id === event.call);
      if (shown) Object.assign(shown, event.record);
      if (wanted.size === 0 || (shown && event.stage === "ended")) load();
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

function filters({ q, group, outcome, from, to, around }, search) {
  const named = (names) => ({ "": "any", ...Object.fromEntries(names.map((name) => [name, name])) });
  const groups = new Set([...live.trunks.values()].map((trunk) => trunk.group));
  return h(
    "form.filters",
    { role: "search", oninput: search, onsubmit: search },
    field("Search", "q", { type: "search", value: q, placeholder: "Number, SIP Call-ID, name or any word", title: "Press /" }),
    choice("Group", "group", named([...groups].filter((name) => !name.startsWith("office:"))), group),
    choice("Outcome", "outcome", named(OUTCOMES), outcome),
    field("From", "from", { type: "date", value: from }),
    field("To", "to", { type: "date", value: to }),
    field("Around", "around", { type: "time", value: around, title: "Five minutes either side, on the From day or today" }),
  );
}

// Nothing marks a Call-ID but its usual @. The words of one would match other calls from the same host.
async function find({ q = "", ...rest }) {
  const [, sip_call_id] = q.trim().match(CALL_ID) ?? [];
  const ask = (text) => request("GET", `${url`calls`}?${query(text, rest)}`);
  const exact = sip_call_id?.includes("@") ? await ask({ sip_call_id }) : null;
  if (exact?.length > 0) return exact;
  const loose = await ask(NUMBER.test(q) ? { number: q } : { q });
  if (exact) return loose.filter((call) => JSON.stringify(call).toLowerCase().includes(sip_call_id.toLowerCase()));
  return loose.length === 0 && sip_call_id ? ask({ sip_call_id }) : loose;
}

// One call more than a page is asked for, to learn whether there is an older page.
function query(text, { group = "", outcome = "", before = "", ...times }) {
  return new URLSearchParams({ ...text, group, outcome, before, ...period(times), limit: PAGE + 1, events: false, findings: true });
}

function period({ from, to, around }) {
  const seconds = (day, time) => (day && Date.parse(`${day}T${time}`) / 1000) || "";
  const middle = around && seconds(from ?? to ?? new Date().toLocaleDateString("sv-SE"), around);
  if (middle) return { since: middle - AROUND_S, until: middle + AROUND_S };
  return { since: seconds(from, "00:00"), until: seconds(to, "24:00") };
}
