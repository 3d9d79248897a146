// A search's best score so far, as steps against the number of finished candidates.

import { svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [34, 292, 8, 92];

export function chart(search) {
  const scores = search.progress.map((best) => best.score);
  const low = scores.length ? Math.floor(Math.min(...scores) * 20 - 0.2) / 20 : 0;
  const tidy = scores.length ? Math.ceil(Math.max(...scores) * 20 + 0.2) / 20 : 1;
  const high = search.objective === "loss" ? tidy : Math.min(tidy, 1);
  const last = Math.max(search.budget, search.candidates);
  const x = (candidates) => LEFT + ((RIGHT - LEFT) * candidates) / last;
  const y = (score) => BOTTOM - ((BOTTOM - TOP) * (score - low)) / (high - low);
  const label = (text, across, down, anchor) =>
    svg("text", { x: across, y: down, "text-anchor": anchor }, text);

  const parts = [low, high].flatMap((score) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(score)}H${RIGHT}` }),
    label(score.toFixed(2), LEFT - 6, y(score) + 4, "end"),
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
  const description = `Best score of ${search.name} against finished candidates`;
  return svg("svg", { viewBox: "0 0 300 112", role: "img", "aria-label": description }, ...parts);
}
