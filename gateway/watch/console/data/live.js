// The gateway's state, kept up to date from /api/events.

import { coalesced, request, url } from "./api.js";
import { signIn } from "./session.js";
import { takeTyping } from "./typing.js";

const SILENCE_MS = 6000; // three heartbeats
const RETRY_MS = [250, 1000, 2000, 4000];
const ENDED_CALLS = 12;
const TYPED_LINES = 200;

export const live = {
  link: "connecting", // or "live", or "stale"
  heardAt: null,
  guarded: false,
  skew: 0, // the gateway's clock less ours, in seconds
  ready: false,
  spans: {},
  trunks: new Map(),
  calls: new Map(), // those that are up, and the last few that ended
  dialled: new Map(), // by trunk: the DTMF since its last flash
  spillBegan: new Map(), // by trunk, on our clock
  typed: new Map(), // by call: the lines of text that have been typed since the page was opened
  groups: [],
  pools: [],
  alarms: [],
  bench: null,
};

const listeners = new Set();
let failures = 0;

/** `listener` gets each event, and `{ kind: "link" }` when the link comes or goes. Returns its undoing. */
export function listen(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function now() {
  return (live.link === "live" ? Date.now() : live.heardAt) / 1000 + live.skew;
}

export async function connect() {
  try {
    // A WebSocket hides why it was refused, so ask first.
    live.guarded = (await request("GET", url`session`)).guarded;
  } catch (error) {
    live.refusal = error.status === 403 ? error.message : null;
    if (error.status !== 401) return retry();
    await signIn();
    return connect();
  }
  const socket = new WebSocket(new URL(url`events`, location).href.replace(/^http/, "ws"));
  let watchdog = setTimeout(lose, SILENCE_MS);
  socket.onclose = lose;
  socket.onmessage = (message) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    receive(JSON.parse(message.data));
  };

  function lose() {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    retry();
  }
}

function retry() {
  setLink("stale");
  setTimeout(connect, RETRY_MS[Math.min(failures++, RETRY_MS.length - 1)]);
}

function setLink(link) {
  if (live.link === link) return;
  live.link = link;
  tell({ kind: "link" });
}

function tell(event) {
  for (const listener of listeners) listener(event);
}

function receive(event) {
  live.heardAt = Date.now();
  if (event.kind === "status") takeStatus(event);
  if (event.kind === "trunk") takeTrunk(event.trunk);
  if (event.kind === "call") takeCall(event.record);
  if (event.kind === "call" && event.stage === "ended") fetchEndedCalls();
  if (event.kind === "signal") takeSignal(event);
  if (event.kind === "text") takeText(event);
  tell(event);
}

function takeStatus({ kind, time, trunks, calls, ...parts }) {
  Object.assign(live, parts, { skew: time - Date.now() / 1000 });
  if (!trunks) return;
  for (const { name, call } of trunks) if (call !== live.trunks.get(name)?.call) live.dialled.delete(name);
  live.trunks = new Map(trunks.map((trunk) => [trunk.name, trunk]));
  live.calls = new Map(calls.map((call) => [call.id, call]));
  live.spillBegan.clear();
  failures = 0;
  setLink("live");
  fetchEndedCalls();
}

// An event has a call's record, but not its findings.
const fetchEndedCalls = coalesced(async () => {
  const recent = await request("GET", url`calls?events=false&findings=true&limit=${ENDED_CALLS}`).catch(() => []);
  recent.filter((call) => call.outcome).forEach(takeCall);
  tell({ kind: "status" });
}, 2000);

function takeTrunk(trunk) {
  live.trunks.set(trunk.name, trunk);
  if (!trunk.call) live.dialled.delete(trunk.name);
}

function takeCall(call) {
  live.calls.set(call.id, call);
  const ended = [...live.calls.values()].filter((each) => each.outcome).sort((a, b) => b.ended - a.ended);
  for (const old of ended.slice(ENDED_CALLS)) live.calls.delete(old.id);
  for (const id of live.typed.keys()) if (!live.calls.has(id)) live.typed.delete(id);
}

function takeText(event) {
  const lines = live.typed.get(event.call) ?? [];
  takeTyping(lines, event);
  live.typed.set(event.call, lines.slice(-TYPED_LINES));
}

function takeSignal({ protocol, party, inbound, label }) {
  if (protocol === "mf" && !inbound) live.spillBegan.set(party, performance.now());
  if (protocol === "line" && label.startsWith("flash")) live.dialled.set(party, "");
  if (protocol === "dtmf") live.dialled.set(party, ((live.dialled.get(party) ?? "") + label).slice(-12));
}
