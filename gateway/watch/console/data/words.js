// How numbers, times and states are written.

const STREET = ["HNP", "HNO", "HNS", "PRM", "PRD", "STP", "STPS", "RD", "STS", "POD", "POM"];
// The origins that are not the caller's own present place.
const ORIGINS = {
  cell: "Cell site",
  table: "Cell site",
  default: "Default",
  host: "From an ALI host",
  earlier: "Earlier",
  subscriber: "Subscriber record",
  billing: "Subscriber record, may be elsewhere",
  routing: "Routing location, may be elsewhere",
};

function marked(text, origin) {
  return text && origin in ORIGINS ? `${ORIGINS[origin]}: ${text}` : text;
}

// Each mood has a shape as well as a colour, and always stands beside its word.
export const MARKS = { idle: "○", over: "■", setup: "◐", up: "●", rest: "◌", warn: "▲", bad: "✕" };

const MOODS = {
  idle: ["idle"],
  over: ["ended", "ended, answered", "ended, test", "abandoned", "hung up"],
  up: ["answered", "connected", "talking", "in service"],
  rest: ["guard", "clearing", "releasing", "resetting"],
  warn: ["busied", "made busy", "key busy", "suspect", "held", "blocked", "unequipped", "ended, busy", "refused", "minor"],
  bad: ["down", "stuck", "out", "failed", "interrupted", "major", "critical"],
};

export function mood(word) {
  return Object.keys(MOODS).find((name) => MOODS[name].includes(word)) ?? "setup";
}

export function spaced(name) {
  return name.replaceAll("_", " ");
}

export function phoneNumber(digits) {
  return digits?.replace(/^(\d{3}|\d)(\d{3})(\d{4})$/, "$1-$2-$3");
}

export function callerOf(call) {
  return phoneNumber(call.callback) ?? call.other_number ?? "No number";
}

// Some outcomes could as well be said of a call that is up.
export function stateOf({ outcome, answered }) {
  if (!outcome) return answered ? "talking" : "calling";
  return ["answered", "busy", "test"].includes(outcome) ? `ended, ${outcome}` : outcome;
}

/** Why a trunk takes no new call, or that it is suspect. */
export function serviceOf({ barred, service }) {
  if (barred) return barred === "key_closed" ? "key busy" : spaced(barred);
  return service === "suspect" ? service : null;
}

export function isBarred({ barred, state }) {
  return Boolean(barred) || ["down", "stuck", "blocked", "unequipped"].includes(state);
}

/** A trunk that takes no call is never called idle. */
export function trunkState(trunk) {
  const resting = trunk.state === "idle" || (trunk.barred && trunk.state === "guard");
  return (resting && serviceOf(trunk)) || spaced(trunk.state);
}

export function addressOf({ location }) {
  const civic = location?.civic ?? {};
  const street = STREET.map((name) => civic[name]).filter(Boolean);
  const address = [street.join(" "), civic.A3, civic.A1].filter(Boolean).join(", ");
  return marked(address, (location?.civic_source ?? location)?.origin);
}

export function positionOf({ location }) {
  if (location?.lat == null) return "";
  const radius = location.uncertainty_m ? ` ± ${distance(location.uncertainty_m)}` : "";
  return marked(`${location.lat.toFixed(5)}, ${location.lon.toFixed(5)}${radius}`, location.origin);
}

export function distance(metres) {
  return metres < 1000 ? `${Math.round(metres)} m` : `${Number((metres / 1000).toFixed(1))} km`;
}

export function clock(seconds) {
  return new Date(seconds * 1000).toLocaleTimeString("en-GB");
}

export function dateAndClock(seconds) {
  return `${new Date(seconds * 1000).toLocaleDateString("sv-SE")} ${clock(seconds)}`;
}

export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
