// The list of runs, and one run: its scores, its study and its files.

import { confirmed, on, showError } from "./actions.js";
import * as api from "./api.js";
import { progressChart } from "./chart.js";
import { forgetUse, showDecoders } from "./decoders.js";
import { address, byId, counted, draw, folded, html, link, quiet, sentences } from "./dom.js";
import { decode, load, mayReplace } from "./study.js";

const MOST_SHOWN = 12; // searches; more are folded away
const MOST_WARNINGS = 5;

const badge = (run) => html("span", { class: `badge ${run.state}` }, run.state);
const words = (name) => name.replace("_", " ");

// With the digits that the report has. Python rounds an exact tie, which is a sixteenth, to even.
function percent(share) {
  const isTieDown = (16 * share) % 4 === 1;
  return `${(100 * (isTieDown ? share - 1e-6 : share).toFixed(3)).toFixed(1)}%`;
}

function standing(run) {
  if (run.position) return `Number ${run.position} in the queue`;
  const cut = run.cut_short ? ", cut short by its time limit" : "";
  if (run.budget) return `${run.candidates} of ${run.budget} candidates${cut}`;
  return run.state === "running" ? "Loading the recordings" : "Not started";
}

export function showRuns(runs, current) {
  const item = (run) =>
    html(
      "a",
      { href: link({ run: run.name }), "aria-current": run.name === current },
      html("span", { class: "row" }, html("b", {}, run.name), badge(run)),
      quiet(standing(run)),
      run.state === "running" && run.budget > 0 && html("progress", { max: run.budget, value: run.candidates }),
    );
  const items = runs.map((run) => html("li", { "data-key": run.name }, item(run)));
  draw("runs", ...items, !runs.length && html("li", {}, quiet("None yet.")));
  draw("earlier-runs", ...runs.filter((run) => run.candidates).map((run) => html("option", { value: run.name })));
}

// The held-out score leads once there is one, since the cross-validated one chose the winner.
function figures(search) {
  const figure = (name, text, ...more) => html("div", {}, html("dt", {}, name), html("dd", {}, text, ...more));
  const optional = (name, share) => share !== null && figure(name, percent(share));
  const isShare = search.objective.endsWith("accuracy");
  const best = search.best_score === null ? "–" : isShare ? percent(search.best_score) : search.best_score.toFixed(3);
  if (search.score === null) return [figure(`Best cross-validated ${words(search.objective)}, which is optimistic`, best)];
  const interval = quiet(` 95% interval ${percent(search.score_low)} to ${percent(search.score_high)}`);
  const lead = figure(`Held-out ${words(search.metric)}`, percent(search.score), interval);
  lead.className = "lead";
  return [
    lead,
    optional("Adapted†", search.adapted_score),
    optional("Baseline", search.baseline_score),
    optional("Chance", search.score_chance),
    figure(search.objective === search.metric ? "Cross-validated" : `Cross-validated ${words(search.objective)}`, best),
  ];
}

function belowBaseline(search) {
  const points = 100 * (search.baseline_score - search.score);
  if (search.baseline_score === null || points < 0.05) return null;
  const doubt = search.against_baseline === "worse" ? "" : ", though that may be chance";
  return `It is ${points.toFixed(1)} points below the baseline${doubt}.`;
}

function searchCard(search) {
  const count = `${search.candidates} of ${search.budget} candidates${search.failed ? `, ${search.failed} failed` : ""}`;
  const caveats = [belowBaseline(search), ...search.caveats].filter(Boolean);
  return html(
    "div",
    { class: "card", "data-key": search.name },
    html("div", { class: "row" }, html("h2", {}, search.name), quiet(count)),
    quiet(`Subject: ${search.subject}, with ${search.fraction}% of the training trials`),
    html("dl", { class: "figures" }, ...figures(search)),
    ...caveats.map((text) => html("p", { class: "caveat" }, text)),
    search.adapted_score !== null && quiet("† It used the holdout’s signal, though not its labels."),
    html("figure", {}, html("figcaption", { class: "quiet" }, "The best in cross-validation"), progressChart(search)),
  );
}

function fileList(run) {
  const folders = Map.groupBy(run.files, (file) => file.path.match(/^([^/]+)\//)?.[1] ?? "files");
  const item = ({ path, url }) =>
    html("li", { "data-key": path }, html("a", { href: url, target: "_blank" }, path.replace(/^[^/]+\//, "")));
  return [...folders].map(([folder, inside]) =>
    html(
      "details",
      { "data-key": `${run.name}/${folder}`, ...(folder === "files" && { open: "" }) },
      html("summary", {}, `${folder} `, quiet(inside.length)),
      html("ul", {}, ...inside.map(item)),
    ),
  );
}

export function showRun(run, isFresh) {
  const isActive = ["queued", "running"].includes(run.state);
  const isOver = !isActive && run.state !== "stopping";
  const report = run.files.find((file) => file.path === "report.html");
  const updated = new Date(run.updated).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const status = [run.simulated && "Simulated data", standing(run), run.stage && `stage: ${run.stage}`, updated];
  const answer = ({ question, short, detail }) =>
    html("div", {}, html("dt", {}, question), html("dd", {}, html("strong", {}, short), quiet(detail)));
  const nScored = run.searches.filter((search) => search.score !== null).length;
  const cards = html("div", { class: "cards" }, ...run.searches.map(searchCard));

  if (nScored && nScored < run.searches.length) status.push(`scores of ${nScored} of ${run.searches.length} searches`);
  draw("run-name", run.name);
  draw("run-status", badge(run), quiet(status.filter(Boolean).join(" · ")));
  draw("run-message", run.message);
  draw("answers", ...run.answers.map(answer));
  const [first, more] = [run.warnings.slice(0, MOST_WARNINGS), run.warnings.slice(MOST_WARNINGS)];
  const foldedWarnings = more.length > 0 && folded(counted(more.length, "more warning"), sentences("notes", more));
  draw("run-warnings", sentences("notes", first), foldedWarnings);
  const n = run.searches.length;
  draw("searches", n > MOST_SHOWN ? folded(`Each of the ${n} searches`, cards) : n > 0 && cards);
  draw("files", ...fileList(run));
  showDecoders(run);
  byId("cancel").hidden = !isActive;
  byId("continue").hidden = !isOver || (run.state === "finished" && !!report && !run.cut_short);
  byId("again").hidden = byId("remove").hidden = !isOver;
  for (const id of ["report", "save-report"]) Object.assign(byId(id), { hidden: !report, href: report?.url ?? "" });
  if (isFresh) showStudy(run.name);
}

async function showStudy(name) {
  const text = await api.getStudy(name).then(decode, (error) => error.message);
  if (name === address().get("run")) draw("run-study", text);
}

export function forgetRun() {
  showError("action-error", null);
  draw("run-study");
}

on("again", "click", "action-error", async () => {
  const name = address().get("run");
  const text = decode(await api.getStudy(name));
  if (!(await mayReplace())) return;
  await load(text, name);
  location.hash = "";
});

on("remove", "click", "action-error", async () => {
  const name = address().get("run");
  const detail = "Its whole folder is deleted, with the results, the report and the decoders. This cannot be undone.";
  if (!(await confirmed(`Remove “${name}”?`, detail, "Remove it"))) return;
  await api.remove(name);
  forgetUse(name);
  location.hash = "";
});
