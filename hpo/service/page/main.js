// The page as a whole: sign in, follow the address, and ask the service again every second or two.

import { clearOfflineErrors, on } from "./actions.js";
import * as api from "./api.js";
import { showContenders } from "./compare.js";
import { address, byId } from "./dom.js";
import { showFolder } from "./folders.js";
import { forgetRun, showRun, showRuns } from "./run.js";
import { review } from "./study.js";

const POLL_MS = 1500;
const VIEWS = ["sign-in", "new", "run", "compare"];

let latest = 0;
let timer;

function show(view) {
  for (const id of VIEWS) byId(id).hidden = id !== view;
  byId("signed-in").hidden = view === "sign-in";
}

// With `arriving`, it also asks for what a view loads only once.
async function refresh(arriving = false) {
  clearTimeout(timer);
  const mine = ++latest;
  if (!api.hasToken()) return show("sign-in");
  const name = address().get("run");
  try {
    const [runs, run] = await Promise.all([api.listRuns(), name && api.getRun(name)]);
    if (mine !== latest) return;
    const view = run ? "run" : address().has("compare") ? "compare" : "new";
    const isFresh = arriving || byId(view).hidden || !byId("offline").hidden;
    byId("offline").hidden = true;
    clearOfflineErrors();
    showRuns(runs, name);
    show(view);
    document.title = run ? `${run.name} · eeg-hpo` : "eeg-hpo";
    if (view === "run") showRun(run, isFresh);
    if (view === "compare") showContenders(runs);
    if (view === "new" && isFresh) {
      showFolder(address().get("folder") ?? "");
      review();
    }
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
  if (address().has("token")) {
    api.setToken(address().get("token"));
    history.replaceState(null, "", "/");
  }
  forgetRun();
  await refresh(true);
  scrollTo(0, 0);
}

on("sign-in", "submit", "sign-in-error", () => {
  api.setToken(byId("token").value.trim());
  byId("sign-in").reset();
  return refresh();
});

for (const action of ["cancel", "continue"]) {
  on(action, "click", "action-error", async () => {
    await api.act(address().get("run"), action);
    await refresh();
    if (byId(action).hidden) byId("run-name").focus();
  });
}

addEventListener("hashchange", async () => {
  await navigate();
  document.querySelector(".view:not([hidden]) h1")?.focus({ preventScroll: true });
});
navigate();
