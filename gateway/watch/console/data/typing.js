// Real-time text: a box that sends each key as it is struck, and what the parties have typed.

import { h } from "./dom.js";

const NOTHING = { sent: "", queue: Promise.resolve() };
const boxes = new WeakMap();

/** `send` gets the new characters, with "\b" for each that was erased and "\n" for Enter. */
export function typingBox(label, send) {
  function catchUp(input, ending = "") {
    const { sent, queue } = boxes.get(input) ?? NOTHING;
    const text = difference([...sent], [...input.value]) + ending;
    if (ending) input.value = "";
    // One request at a time, or characters could overtake each other.
    if (text) boxes.set(input, { sent: input.value, queue: queue.then(() => send(text)) });
  }
  return h("input.typing", {
    "aria-label": label,
    placeholder: label,
    autocomplete: "off",
    maxlength: 400,
    oninput: (event) => catchUp(event.target),
    onkeydown(event) {
      if (event.key === "Enter" && !event.isComposing) catchUp(event.target, "\n");
    },
  });
}

function difference(before, after) {
  let same = 0;
  while (same < before.length && before[same] === after[same]) same++;
  return "\b".repeat(before.length - same) + after.slice(same).join("");
}

/** It stays scrolled to its newest line. */
export function textLog(label, ...content) {
  return h("div.log", { role: "log", "aria-label": label, tabindex: 0 }, h("div", content));
}

/** Adds a `text` event to `lines`, where each party has a line of its own until it ends it. */
export function takeTyping(lines, { party, text }) {
  for (const character of text) {
    let line = lines.findLast((each) => each.party === party);
    if (character === "\b") {
      if (line?.ended) line.ended = false;
      else line?.characters.pop();
      continue;
    }
    if (!line || line.ended) lines.push((line = { party, characters: [] }));
    if (character === "\n") line.ended = true;
    else line.characters.push(character);
  }
}
