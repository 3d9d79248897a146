// Predicting with one of a run's decoders, and calibrating it.

import { on, showError } from "./actions.js";
import * as api from "./api.js";
import { address, byId, counted, download, draw, html, quiet, sentences, table } from "./dom.js";
import { offerPaths } from "./folders.js";

const ROWS_SHOWN = 500;

// Counts the changes to what a result answers, so that none stays or arrives after such a change.
const asked = { predictions: 0, calibrated: 0 };

function forget(id) {
  draw(id);
  return ++asked[id];
}

export function forgetResults() {
  Object.keys(asked).forEach(forget);
  for (const id of ["predict-error", "calibrate-error"]) showError(id, null);
}

export function showDecoders(names) {
  const chosen = byId("winner").value;
  draw("winner", ...names.map((name) => html("option", { value: name, "data-key": name }, name)));
  byId("use").hidden = !names.length;
  if (byId("winner").value !== chosen) forgetResults();
}

// A leading quote keeps a spreadsheet from running a name as a formula.
const csvCell = (cell) =>
  typeof cell === "string"
    ? `"${cell.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`
    : (cell ?? "");

function showPredictions({ predictions, notes }, decoder) {
  const columns = Object.keys(predictions[0] ?? {});
  const lines = predictions.map((row) => columns.map((column) => row[column]));
  const csv = [columns, ...lines].map((line) => `${line.map(csvCell).join(",")}\n`).join("");
  const shown = (cell) => String(typeof cell === "number" ? +cell.toFixed(3) : (cell ?? ""));
  const rows = [columns, ...lines.slice(0, ROWS_SHOWN)];
  const cut = lines.length > ROWS_SHOWN ? `, of which the first ${ROWS_SHOWN} are shown` : "";
  draw(
    "predictions",
    sentences("notes", notes),
    html(
      "p",
      { class: "row" },
      quiet(`${counted(lines.length, "prediction")} of ${decoder}${cut}`),
      download("predictions", "predictions.csv", csv, "Save as CSV"),
    ),
    table("Predictions", rows.map((row) => row.filter((_, n) => columns[n] !== "file").map(shown))),
  );
}

on("predict", "submit", "predict-error", async () => {
  const [mine, decoder] = [forget("predictions"), byId("winner").value];
  const request = {
    recording: byId("recording").value.trim(),
    step: byId("step").valueAsNumber || null,
    part: byId("part").value.trim() || null,
  };
  const answer = await api.predict(address().get("run"), decoder, request);
  if (mine === asked.predictions) showPredictions(answer, decoder);
});

on("calibrate", "submit", "calibrate-error", async () => {
  const [mine, decoder] = [forget("calibrated"), byId("winner").value];
  const files = [...byId("new-trials").files];
  // A browser refuses to send a file that has changed since it was chosen.
  await Promise.all(files.map((file) => file.slice(0, 1).arrayBuffer())).catch(() => {
    byId("new-trials").value = "";
    throw new Error("A file has changed since you chose it. Choose it again.");
  });
  const [trials, part] = [byId("n-trials").valueAsNumber, byId("new-part").value.trim()];
  const answer = await api.calibrate(address().get("run"), decoder, files, trials, part);
  if (mine !== asked.calibrated) return;
  const content = Uint8Array.from(atob(answer.decoder), (letter) => letter.charCodeAt(0));
  const name = `${decoder}-calibrated.hpo`;
  draw(
    "calibrated",
    sentences("notes", answer.notes),
    html("p", {}, `${answer.about} The service does not keep it.`),
    download("calibrated", name, content, "Download the decoder"),
  );
});

byId("winner").addEventListener("change", forgetResults);
byId("predict").addEventListener("input", () => forget("predictions"));
byId("calibrate").addEventListener("input", () => forget("calibrated"));
for (const event of ["focus", "input"]) {
  byId("recording").addEventListener(event, () => offerPaths("paths", byId("recording").value));
}
