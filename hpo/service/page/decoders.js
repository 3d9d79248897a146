// Predicting with one of a run's decoders, and calibrating it.

import { on, showError } from "./actions.js";
import * as api from "./api.js";
import { byId, counted, download, draw, html, quiet, sentences, table } from "./dom.js";
import { offerPaths } from "./folders.js";
import { uploadsOf } from "./uploads.js";

const ROWS_SHOWN = 500;

const uploads = { predict: uploadsOf("predict"), calibrate: uploadsOf("calibrate") };

// For each run: its chosen decoder, and the latest request of each form. A request gets its
// `answer` or its `error` when that comes, even if another run is shown by then.
const uses = new Map();
let shown = {};

export const forgetUse = (run) => uses.delete(run);

export function showDecoders({ name, decoders }) {
  if (!uses.has(name)) uses.set(name, { run: name });
  const isOtherRun = shown !== uses.get(name);
  shown = uses.get(name);
  draw("winner", ...decoders.map((decoder) => html("option", { value: decoder, "data-key": decoder }, decoder)));
  byId("use").hidden = !decoders.length;
  if (!decoders.includes(shown.decoder)) shown.decoder = decoders[0];
  if (byId("winner").value !== shown.decoder) byId("winner").value = shown.decoder;
  if (!isOtherRun) return;
  for (const form of Object.keys(uploads)) {
    byId(form).reset();
    uploads[form].clear();
    showResult(form);
  }
}

function showResult(form) {
  const { answer, error, decoder } = shown[form] ?? {};
  const [id, parts] = { predict: ["predictions", predictionParts], calibrate: ["calibrated", calibratedParts] }[form];
  showError(`${form}-error`, error);
  draw(id, ...(answer ? parts(answer, decoder) : []));
}

function forget(form) {
  delete shown[form];
  showResult(form);
}

function onSubmit(form, send) {
  on(form, "submit", `${form}-error`, async () => {
    const request = (shown[form] = { decoder: shown.decoder });
    showResult(form);
    try {
      request.answer = await send(shown.run, shown.decoder, await uploads[form].take());
    } catch (error) {
      request.error = error;
    }
    if (shown[form] === request) showResult(form);
  });
}

// A leading quote keeps a spreadsheet from running a name as a formula.
const csvCell = (cell) =>
  typeof cell === "string"
    ? `"${cell.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`
    : (cell ?? "");

function predictionParts({ predictions, notes }, decoder) {
  const columns = Object.keys(predictions[0] ?? {});
  const lines = predictions.map((row) => columns.map((column) => row[column]));
  const csv = [columns, ...lines].map((line) => `${line.map(csvCell).join(",")}\n`).join("");
  const files = [...new Set(predictions.map((row) => row.file))];
  const isShown = (_, n) => columns[n] !== "file" || files.length > 1;
  const asText = (cell) => String(typeof cell === "number" ? +cell.toFixed(3) : (cell ?? ""));
  const rows = [columns, ...lines.slice(0, ROWS_SHOWN)];
  const source = files.length === 1 ? files[0] : counted(files.length, "file");
  const cut = lines.length > ROWS_SHOWN ? `, of which the first ${ROWS_SHOWN} are shown` : "";
  return [
    sentences("notes", notes),
    html(
      "p",
      { class: "row" },
      quiet(`${counted(lines.length, "prediction")} of ${decoder} on ${source}${cut}`),
      download("predictions", "predictions.csv", csv, "Save as CSV"),
    ),
    table("Predictions", rows.map((row) => row.filter(isShown).map(asText))),
  ];
}

function calibratedParts({ about, notes, decoder, name }) {
  const content = Uint8Array.from(atob(decoder), (letter) => letter.charCodeAt(0));
  return [
    sentences("notes", notes),
    html("p", {}, about),
    html("p", {}, `It is now among this run’s decoders, as ${name}. Choose it above to use it.`),
    download("calibrated", `${name}.hpo`, content, "Download the decoder"),
  ];
}

onSubmit("predict", (run, decoder, files) => {
  const options = { step: byId("step").valueAsNumber || null, part: byId("part").value.trim() || null };
  if (files.length) return api.predictUploads(run, decoder, files, options);
  const recording = byId("recording").value.trim();
  if (!recording) throw new Error("There is no recording yet. Choose its files, or give its path.");
  return api.predict(run, decoder, { recording, ...options });
});

onSubmit("calibrate", (run, decoder, files) => {
  const options = { trials: byId("n-trials").valueAsNumber, part: byId("new-part").value.trim() };
  return api.calibrate(run, decoder, files, options);
});

byId("winner").addEventListener("change", () => {
  shown.decoder = byId("winner").value;
  forget("predict");
});
for (const form of Object.keys(uploads)) byId(form).addEventListener("input", () => forget(form));

// Of files and a path, the one that was given last counts.
byId("predict-files").addEventListener("change", () => (byId("recording").value = ""));
byId("recording").addEventListener("input", uploads.predict.clear);
for (const event of ["focus", "input"]) {
  byId("recording").addEventListener(event, () => offerPaths("paths", byId("recording").value));
}
