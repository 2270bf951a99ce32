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
export const MARKS = { idle: "○", setup: "◐", up: "●", rest: "◌", warn: "▲", bad: "✕" };

const MOODS = {
  idle: ["idle", "ended"],
  up: ["answered", "connected", "talking", "in service"],
  rest: ["guard", "clearing", "releasing", "resetting", "hung up", "abandoned", "test"],
  warn: ["busied", "made busy", "suspect", "held", "blocked", "unequipped", "busy", "refused", "minor"],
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

export function stateOf(call) {
  return call.outcome ?? (call.answered ? "talking" : "calling");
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
