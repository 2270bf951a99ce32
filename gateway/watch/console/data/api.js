// Requests to the gateway, and the line that reports on them.

import { h, render } from "./dom.js";

const NOTICE_MS = 6000;
let noticeTimer;

/** `path` is a template, each of whose values is quoted: url`calls/${id}`. */
export function url(path, ...values) {
  return "api/" + String.raw(path, ...values.map(encodeURIComponent));
}

/** The answer's JSON. A refusal is thrown, with the gateway's words and its `status`. */
export async function request(method, address, body, headers = {}) {
  const options = { method, headers, body: body && JSON.stringify(body) };
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(address, options).catch(() => {
    throw new Error("The gateway cannot be reached.");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

/** For a control: shows a refusal, and then returns nothing. */
export function act(method, address, body) {
  return request(method, address, body).catch((error) => notify(error.message, true));
}

export function notify(text, bad = false) {
  const notice = document.getElementById("notice");
  render(notice, h(bad ? "p.bad" : "p", bad && "✗ ", text));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => render(notice), NOTICE_MS);
}

/** Wraps `work` so that one run goes on at a time. Calls that come meanwhile share one more run. */
export function coalesced(work, pauseMs = 150) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await work();
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
      }
    } finally {
      running = false;
    }
  };
}
