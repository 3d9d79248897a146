// The service's answers as parts of the page.

import { chart } from "./chart.js";
import { byId, draw, html } from "./dom.js";

const ROWS_SHOWN = 500;

const quiet = (text) => html("span", { class: "quiet" }, text);
const badge = (run) => html("span", { class: `badge ${run.state}` }, run.state);
const number = (value) => (value === null ? "–" : value.toFixed(3));

export const linkTo = (name) => `#${new URLSearchParams({ run: name })}`;

function standing(run) {
  if (run.position) return `Number ${run.position} in the queue`;
  if (run.budget) return `${run.candidates} of ${run.budget} candidates`;
  return run.state === "running" ? "Loading the recordings" : "Not started";
}

function runItem(run, current) {
  const link = html(
    "a",
    { href: linkTo(run.name), "aria-current": run.name === current },
    html("span", { class: "row" }, html("b", {}, run.name), badge(run)),
    quiet(standing(run)),
  );
  if (run.state === "running" && run.budget) {
    link.append(html("progress", { max: run.budget, value: run.candidates }));
  }
  return html("li", {}, link);
}

export function showRuns(runs, current) {
  draw("runs", [runs, current], () =>
    runs.length ? runs.map((run) => runItem(run, current)) : [html("li", {}, quiet("None yet."))],
  );
}

function searchCard(search) {
  const figure = (name, value) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, number(value)));
  const failed = search.failed ? `, ${search.failed} failed` : "";
  return html(
    "div",
    { class: "card" },
    html(
      "div",
      { class: "row" },
      html("h2", {}, search.name),
      quiet(`${search.candidates} of ${search.budget}${failed}`),
    ),
    html(
      "dl",
      {},
      figure(`Best CV ${search.objective.replace("_", " ")}`, search.best_score),
      figure(`Held-out ${search.metric.replace("_", " ")}`, search.score),
      figure("Chance", search.score_chance),
    ),
    chart(search),
    ...search.caveats.map((text) => html("p", { class: "caveat" }, text)),
  );
}

function fileList(files) {
  const folders = Map.groupBy(files, (file) => file.path.match(/^([^/]+)\//)?.[1] ?? "files");
  const item = (file) => {
    const link = html("a", { href: file.url, target: "_blank" }, file.path.replace(/^[^/]+\//, ""));
    return html("li", {}, link);
  };
  return [...folders].map(([folder, inside]) =>
    html(
      "details",
      inside.length > 12 ? {} : { open: "" },
      html("summary", {}, `${folder} `, quiet(inside.length)),
      html("ul", {}, ...inside.map(item)),
    ),
  );
}

export function showRun(run) {
  const active = ["queued", "running"].includes(run.state);
  const report = run.files.find((file) => file.path === "report.html");
  const decoders = (name) => [`models/${name}.hpo`, `models/${name}.keras`];
  const winners = run.searches
    .map((search) => search.name)
    .filter((name) => run.files.some((file) => decoders(name).includes(file.path)));
  const updated = new Date(run.updated).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const status = [standing(run), run.stage && `stage: ${run.stage}`, updated];

  draw("run-name", [run.name], (text) => text);
  draw("run-status", [run.state, status], () => [badge(run), quiet(status.filter(Boolean).join(" · "))]);
  draw("run-message", run.message ? [run.message] : [], (text) => text);
  draw("searches", run.searches, (searches) => searches.map(searchCard));
  draw("winner", winners, (names) => names.map((name) => html("option", { value: name }, name)));
  draw("files", run.files, fileList);
  byId("cancel").hidden = !active;
  byId("continue").hidden = active || run.state === "stopping" || (run.state === "finished" && !!report);
  byId("report").hidden = !report;
  byId("report").href = report?.url ?? "";
  byId("predict").hidden = !winners.length;
  byId("files").hidden = !run.files.length;
}

// A leading quote keeps a spreadsheet from running a name as a formula.
const csvCell = (cell) =>
  typeof cell === "string"
    ? `"${cell.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`
    : (cell ?? "");

export function showPredictions(rows) {
  const columns = Object.keys(rows[0] ?? {});
  const lines = rows.map((row) => columns.map((column) => row[column]));
  const worthShowing = (_, index) => columns[index] !== "file";
  const csv = [columns, ...lines].map((line) => `${line.map(csvCell).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([csv], { type: "text/csv" }));
  const shown = (cell) => (typeof cell === "number" ? +cell.toFixed(3) : (cell ?? ""));
  const row = (tag, cells) =>
    html("tr", {}, ...cells.filter(worthShowing).map((cell) => html(tag, {}, shown(cell))));
  const table = html(
    "table",
    {},
    html("thead", {}, row("th", columns)),
    html("tbody", {}, ...lines.slice(0, ROWS_SHOWN).map((line) => row("td", line))),
  );
  const cut = rows.length > ROWS_SHOWN ? `, of which the first ${ROWS_SHOWN} are shown` : "";
  byId("predictions").replaceChildren(
    html(
      "p",
      { class: "row" },
      quiet(`${rows.length} predictions${cut}`),
      html("a", { href, download: "predictions.csv" }, "Save as CSV"),
    ),
    html("div", { class: "scroll", tabindex: 0 }, table),
  );
}
