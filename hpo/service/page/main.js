// What the page does: sign in, follow the address, ask again every second or two, act on forms.

import * as api from "./api.js";
import { byId } from "./dom.js";
import { linkTo, showPredictions, showRun, showRuns } from "./views.js";

const POLL_MS = 1500;
const MAX_STUDY_BYTES = 1_000_000;

const fragment = () => new URLSearchParams(location.hash.slice(1));
let latest = 0;
let timer;

function show(view) {
  byId("sign-in").hidden = view !== "sign-in";
  byId("signed-in").hidden = view === "sign-in";
  byId("submit").hidden = view !== "submit";
  byId("run").hidden = view !== "run";
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++latest;
  if (!api.hasToken()) return show("sign-in");
  const name = fragment().get("run");
  try {
    const [runs, run] = await Promise.all([api.listRuns(), name && api.getRun(name)]);
    if (mine !== latest) return;
    showRuns(runs, name);
    if (run) showRun(run);
    show(run ? "run" : "submit");
    document.title = run ? `${run.name} · eeg-hpo` : "eeg-hpo";
    byId("offline").hidden = true;
  } catch (error) {
    if (mine !== latest) return;
    if (error.status === 401) {
      api.forgetToken();
      byId("sign-in-error").textContent = "That is not this service’s token.";
    } else if (error.status === 404 && name) {
      location.hash = "";
    } else {
      byId("offline").hidden = false;
    }
  }
  timer = setTimeout(refresh, api.hasToken() ? POLL_MS : 0);
}

async function navigate() {
  if (fragment().has("token")) {
    api.setToken(fragment().get("token"));
    history.replaceState(null, "", "/");
  }
  for (const id of ["action-error", "predict-error", "predictions"]) byId(id).replaceChildren();
  await refresh();
  scrollTo(0, 0);
}

// Runs an action with its button disabled, and shows a refusal in its place on the page.
function on(id, event, errorId, action) {
  const node = byId(id);
  const button = node.querySelector("button") ?? node;
  node.addEventListener(event, async (happened) => {
    happened.preventDefault();
    byId(errorId).textContent = "";
    button.disabled = true;
    try {
      await action();
    } catch (error) {
      byId(errorId).textContent = error.message;
    } finally {
      button.disabled = false;
    }
  });
}

// Windows' editors also save UTF-16 and Windows-1252.
function decode(bytes) {
  const utf16 = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]];
  try {
    return new TextDecoder(utf16 ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

on("sign-in", "submit", "sign-in-error", () => {
  api.setToken(byId("token").value.trim());
  byId("sign-in").reset();
  return refresh();
});

on("upload", "change", "submit-error", async () => {
  const [file] = byId("upload").files;
  if (!file) return;
  if (file.size > MAX_STUDY_BYTES) throw new Error(`${file.name} is too large for a study.`);
  byId("study").value = decode(new Uint8Array(await file.arrayBuffer()));
  // As for the command, a study without a name takes its file's.
  byId("name").value = /^name:/m.test(byId("study").value) ? "" : file.name.replace(/\.[^.]*$/, "");
});

on("submit", "submit", "submit-error", async () => {
  const run = await api.submit(byId("name").value.trim(), byId("study").value);
  location.hash = linkTo(run.name);
});

for (const action of ["cancel", "continue"]) {
  on(action, "click", "action-error", async () => {
    await api.act(fragment().get("run"), action);
    await refresh();
  });
}

on("predict", "submit", "predict-error", async () => {
  const name = fragment().get("run");
  const request = { recording: byId("recording").value, step: byId("step").valueAsNumber || null };
  byId("predictions").replaceChildren();
  const answer = await api.predict(name, byId("winner").value, request);
  if (name === fragment().get("run")) showPredictions(answer.predictions);
});

addEventListener("hashchange", navigate);
navigate();
