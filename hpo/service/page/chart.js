// Small charts: a search's best score so far, and a first look at a study's trials.

import { html, svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [38, 292, 8, 92];

const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);

export function progressChart(search) {
  const scores = search.progress.map((best) => best.score);
  const low = scores.length ? Math.floor(Math.min(...scores) * 20 - 0.2) / 20 : 0;
  const tidy = scores.length ? Math.ceil(Math.max(...scores) * 20 + 0.2) / 20 : 1;
  const high = search.objective === "loss" ? tidy : Math.min(tidy, 1);
  const last = Math.max(search.budget, search.candidates);
  const x = (candidates) => LEFT + ((RIGHT - LEFT) * candidates) / last;
  const y = (score) => BOTTOM - ((BOTTOM - TOP) * (score - low)) / (high - low);
  const tick = (score) =>
    search.objective.endsWith("accuracy") ? `${Math.round(100 * score)}%` : score.toFixed(2);

  const parts = [low, high].flatMap((score) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(score)}H${RIGHT}` }),
    label(tick(score), LEFT - 6, y(score) + 4, "end"),
  ]);
  parts.push(
    label("0", LEFT, 108, "start"),
    label("candidates", (LEFT + RIGHT) / 2, 108, "middle"),
    label(String(last), RIGHT, 108, "end"),
  );
  if (scores.length) {
    const [first] = search.progress;
    const steps = search.progress.map((best) => `H${x(best.candidates)}V${y(best.score)}`).join("");
    const line = `M${x(first.candidates)} ${y(first.score)}${steps}H${x(search.candidates)}`;
    parts.push(
      svg("path", { class: "area", d: `${line}V${BOTTOM}H${x(first.candidates)}Z` }),
      svg("path", { class: "line", d: line }),
      svg("circle", { cx: x(search.candidates), cy: y(search.best_score), r: 3.5 }),
    );
  }
  const description = `Best cross-validated score of ${search.name} against finished candidates`;
  return svg("svg", { viewBox: "0 0 300 112", role: "img", "aria-label": description }, ...parts);
}

export function lineChart({ title, x_label: xLabel, x: places, lines, stacked }) {
  const [left, bottom] = [48, 150];
  const short = (number) => String(+number.toPrecision(3));
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const spread = (values) => Math.max(...values) - Math.min(...values);
  const gap = stacked ? mean(lines.map(([, values]) => spread(values))) || 1 : 0;
  const drawn = lines.map(([, values], row) => {
    const shift = stacked ? mean(values) + row * gap : 0;
    return values.map((value) => value - shift);
  });
  const [low, high] = [Math.min(...drawn.flat()), Math.max(...drawn.flat())];
  const x = (place) => left + ((RIGHT - left) * (place - places[0])) / (spread(places) || 1);
  const y = (value) => bottom - ((bottom - TOP) * (value - low)) / (high - low || 1);

  const paths = drawn.map((values, row) => {
    const points = values.map((value, n) => `${x(places[n]).toFixed(1)} ${y(value).toFixed(1)}`);
    return svg("path", { class: stacked ? "trace" : `series series-${row}`, d: `M${points.join("L")}` });
  });
  const ticks = stacked
    ? lines.map(([name], row) => [name.replace(/^EEG\W*(?=.)/, "").slice(0, 6), -row * gap])
    : [low, high].map((value) => [short(value), value]);
  const rough = spread(places) / 5 || 1;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((n) => n * unit >= rough);
  const marks = Array.from({ length: 6 }, (_, n) => step * (Math.ceil(places[0] / step) + n)).filter((mark) => mark <= places.at(-1));
  const picture = svg(
    "svg",
    { viewBox: "0 0 300 184", role: "img", "aria-label": title },
    ...marks.map((mark) => svg("path", { class: "grid", d: `M${x(mark)} ${TOP}V${bottom + 4}` })),
    ...paths,
    ...ticks.map(([text, value]) => label(text, left - 6, y(value) + 4, "end")),
    ...marks.map((mark) => label(short(mark), x(mark), 166, "middle")),
    label(xLabel, (left + RIGHT) / 2, 180, "middle"),
  );
  const key = lines.map(([name], row) => html("li", { class: `series-${row}` }, name));
  return html("figure", {}, html("figcaption", {}, title), picture, !stacked && html("ul", { class: "key" }, ...key));
}
