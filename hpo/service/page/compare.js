// Comparing the decoders of two runs, or the models over several.

import { on } from "./actions.js";
import * as api from "./api.js";
import { byId, draw, html, quiet, table } from "./dom.js";

let asked = 0;

export function showContenders(runs) {
  const names = runs.filter((run) => run.state === "finished").map((run) => run.name);
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const tick = (name) =>
    html("label", { class: "tick", "data-key": name }, html("input", { type: "checkbox", value: name }), name);
  draw("contenders", ...names.map(tick), !names.length && quiet("No run has finished yet."));
}

function forget() {
  draw("comparison");
  return ++asked;
}

on("compare", "submit", "compare-error", async () => {
  const mine = forget();
  const runs = [...byId("contenders").querySelectorAll(":checked")].map((tick) => tick.value);
  if (!runs.length) throw new Error("Tick the runs to compare.");
  const { parts } = await api.compare(runs, byId("by").value);
  const shown = parts.map((part) => (Array.isArray(part) ? table("Comparison", part) : html("p", {}, part)));
  if (mine === asked) draw("comparison", ...shown);
});

byId("compare").addEventListener("change", forget);
