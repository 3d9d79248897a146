// What a draft asks its user to check, for as long as the study has not settled it.

import { at } from "./choices.js";
import { counted, draw, folded, html, quiet, sentences } from "./dom.js";

let draft;
let drafted; // the keys and values that the draft's text holds
let current; // and those of the text as it is now
let notes; // of the latest preview

export function setDraft(answer) {
  draft = answer;
  drafted = current = notes = undefined;
  showDoubts();
}

export function noteContent(content) {
  drafted ??= content;
  current = content;
  showDoubts();
}

export function notePreview(preview) {
  notes = preview.notes;
  showDoubts();
}

export const otherReading = (place) => draft.alternatives[place];

const differ = (a, b) => JSON.stringify(a) !== JSON.stringify(b);

function isSettled(number) {
  const keys = draft.settled_by[number];
  if (!differ(drafted, current)) return false;
  if (keys.length) return keys.some((key) => differ(at(drafted, key), at(current, key)));
  return notes?.every((note) => !draft.doubts[number].startsWith(note)) ?? false;
}

function withButtons(number) {
  const button = ({ condition, doubt }, place) =>
    doubt === number && html("button", { type: "button", "data-reading": place }, `Draft anew, if ${condition}`);
  const buttons = html("span", { class: "actions readings" }, ...draft.alternatives.map(button));
  return html("span", {}, draft.doubts[number], buttons);
}

function showDoubts() {
  if (!draft) return draw("doubts");
  const open = [...draft.doubts.keys()].filter((number) => !isSettled(number));
  const leftOut = draft.left_out;
  draw(
    "doubts",
    html("h2", {}, open.length ? "Check these first" : "The draft"),
    sentences("notes", open.map(withButtons)),
    sentences("", draft.summary),
    leftOut.length > 0 && folded(`${counted(leftOut.length, "file")} left out`, sentences("", leftOut)),
    quiet("These are the draft’s guesses, without your changes. The study’s text gives the reason for each."),
  );
}
