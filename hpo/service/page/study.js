// A new study: its draft, its text, what it reads, how long it should take, and submitting it.

import { confirmed, on, showError } from "./actions.js";
import * as api from "./api.js";
import { lineChart } from "./chart.js";
import { forgetChanges, isHalfFilled, keepChanges, showChoices, takeChanges, watchChoices } from "./choices.js";
import { address, byId, counted, draw, folded, html, link, quiet, sentences, table } from "./dom.js";
import { noteContent, notePreview, otherReading, setDraft } from "./doubts.js";

const MAX_STUDY_BYTES = 1_000_000;
const TYPING_MS = 800;
const MOST_NOTES_SHOWN = 5;

const box = byId("study");
let untouched = ""; // the text as it was drafted, uploaded or submitted: replacing it loses nothing
let offeredName = "";
let drafted; // the folder and the choices of the draft in the box
let edits = Promise.resolve();
let checked; // the service's latest word on the text, if that was valid
const answered = { preview: null, estimate: null }; // the inputs of what is shown
let impossible; // the inputs of which the estimate found that no candidate can run, and its error
const awaited = new Set();
let timer;

// Windows' editors also save UTF-16 and Windows-1252.
export function decode(buffer) {
  const utf16 = { 0xff: "utf-16le", 0xfe: "utf-16be" }[new Uint8Array(buffer)[0]];
  try {
    return new TextDecoder(utf16 ?? "utf-8", { fatal: true }).decode(buffer);
  } catch {
    return new TextDecoder("windows-1252").decode(buffer);
  }
}

const isEdited = () => ![untouched, ""].includes(box.value);

export const mayReplace = async () =>
  !isEdited() || confirmed("Replace the study that you changed?", "It has not been submitted.", "Replace it");

export function load(text, name, draftAnswer) {
  box.value = text;
  untouched = box.value;
  if ([offeredName, ""].includes(byId("name").value)) byId("name").value = offeredName = name;
  drafted = undefined;
  answered.preview = answered.estimate = null;
  forgetChanges();
  setDraft(draftAnswer);
  for (const id of ["preview", "estimate"]) draw(id);
  return sync();
}

// Puts the form's changes into the text, and the text's values into the form, in order.
function sync() {
  edits = edits.then(async () => {
    const text = box.value;
    let changes = {};
    try {
      changes = takeChanges();
      const rate = changes["data.sfreq"];
      // The other guesses depend on the rate, so a draft that lacked it is made again.
      const isDraft = drafted !== undefined && text === untouched;
      if (isDraft && rate >= 1 && Object.keys(changes).length === 1) return await draft({ ...drafted, sfreq: rate });
      const answer = await api.edit(text, changes);
      if (box.value !== text) return;
      if (answer.study !== text) box.value = answer.study;
      checked = answer;
      showChoices(answer);
      noteContent(answer.content);
      if (answer.problem) return refused(text.trim() ? new Error(answer.problem) : null);
      showError("submit-error", null);
      review();
    } catch (error) {
      keepChanges(changes);
      refused(error);
    }
  });
  return edits;
}

function refused(error) {
  checked = undefined;
  answered.preview = answered.estimate = null;
  showError("submit-error", error);
  draw("estimate");
  byId("preview").ariaBusy = "true";
}

const inputsOf = (content) => ({
  preview: JSON.stringify([content.data, content.preprocess]),
  estimate: JSON.stringify(content),
});

// Reads the recordings and then estimates the time, each only if what it depends on has changed.
// One request of each kind is out at a time, and an answer to an older text is dropped.
export async function review() {
  if (!checked || byId("new").hidden || byId("submit").querySelector("[aria-disabled]")) return;
  const inputs = inputsOf(checked.content);
  const step = Object.keys(inputs).find((name) => answered[name] !== inputs[name]);
  if (!step) return;
  answered[step] = answered.estimate = null;
  draw("estimate", step === "preview" ? "Reading the recordings…" : "Estimating the time. You need not wait for it.");
  if (step === "preview") byId("preview").ariaBusy = "true";
  if (awaited.has(step)) return;
  awaited.add(step);
  const answer = await api[step](checked.study).catch((error) => error);
  awaited.delete(step);
  if (checked && inputsOf(checked.content)[step] === inputs[step]) {
    if (answer instanceof Error) {
      if (answer.message.startsWith("No candidate")) impossible = { inputs: inputs.estimate, error: answer };
      showError("submit-error", answer);
      return draw("estimate");
    }
    answered[step] = inputs[step];
    if (step === "preview") showPreview(answer);
    else draw("estimate", answer.text);
  }
  review();
}

function showPreview(preview) {
  const { classes, sessions, charts, notes } = preview;
  notePreview(preview);
  const files = ([first, ...others]) => (others.length ? `${first} and ${others.length} more` : first);
  // With outer folds no session is the holdout, since each trial is held out in its turn.
  const otherUse = sessions.some((session) => session.held_out) ? "training" : "both, in turn";
  const rows = sessions.map((session) => [
    session.subject,
    session.held_out ? "holdout" : otherUse,
    ...session.counts,
    files(session.files),
  ]);
  const subjects = new Set(sessions.map((session) => session.subject));
  const further = notes.filter((note) => !byId("doubts").textContent.includes(note));
  const said = sentences("notes", further);
  draw(
    "preview",
    html("h2", {}, `Trials of ${counted(subjects.size, "subject")}`),
    further.length > MOST_NOTES_SHOWN ? folded(counted(further.length, "note"), said) : said,
    table("Trials in each session", [["Subject", "Used for", ...classes, "Files"], ...rows]),
    html("div", { class: "charts" }, ...charts.map(lineChart)),
    quiet(`These are the training trials of ${sessions[0].subject}, as the models get them. Each class is shown on the channel where they differ most.`),
  );
  byId("preview").ariaBusy = null;
}

async function draft(source) {
  const answer = await api.draft(source);
  if (!(await mayReplace())) return;
  load(answer.study, "", answer);
  drafted = source;
  byId("doubts").focus({ preventScroll: true });
  byId("doubts").scrollIntoView();
}

on("draft", "click", "draft-error", () => draft({ folder: address().get("folder") ?? "" }));

// The button that makes a draft also shows that one is being made, and why it failed.
byId("doubts").addEventListener("click", async ({ target }) => {
  const reading = otherReading(target.dataset.reading);
  if (!reading || byId("draft").ariaDisabled) return;
  showError("draft-error", null);
  byId("draft").ariaDisabled = target.ariaDisabled = "true";
  await draft(reading.source).catch((error) => showError("draft-error", error));
  byId("draft").ariaDisabled = target.ariaDisabled = null;
});

on("upload", "change", "submit-error", async () => {
  const [file] = byId("upload").files;
  if (!file) return;
  try {
    if (file.size > MAX_STUDY_BYTES) throw new Error(`${file.name} is too large for a study.`);
    const text = decode(await file.arrayBuffer());
    if (!(await mayReplace())) return;
    // As for the command, a study without a name takes its file's.
    load(text, /^name:/m.test(text) ? "" : file.name.replace(/\.[^.]*$/, ""));
  } finally {
    byId("upload").value = ""; // or choosing the same file again would be no change
  }
});

on("submit", "submit", "submit-error", async () => {
  clearTimeout(timer);
  await sync();
  if (!box.value.trim()) throw new Error("There is no study yet. Draft one from a folder, or upload one.");
  if (!checked) return;
  if (isHalfFilled()) throw new Error("A class or the trial is only half filled in. Complete it, or empty it.");
  // Only building the networks shows that all have too many weights, and the estimate has done that.
  if (impossible?.inputs === inputsOf(checked.content).estimate) throw impossible.error;
  const run = await api.submit(byId("name").value.trim(), box.value);
  untouched = box.value;
  offeredName = byId("name").value;
  location.hash = link({ run: run.name });
});

// Enter in a field confirms that field, and does not start a search.
byId("choices").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.target.tagName !== "INPUT") return;
  event.preventDefault();
  sync();
});

box.addEventListener("input", () => {
  forgetChanges();
  clearTimeout(timer);
  timer = setTimeout(sync, TYPING_MS);
});
watchChoices(sync);

// Phones leave a page without asking, so the tab also keeps an edited study for its next visit.
addEventListener("beforeunload", (event) => isEdited() && event.preventDefault());
addEventListener("pagehide", () => {
  sessionStorage.setItem("study", JSON.stringify(isEdited() && { text: box.value, name: byId("name").value }));
});
const kept = JSON.parse(sessionStorage.getItem("study"));
if (kept) {
  load(kept.text, kept.name);
  untouched = "";
}
