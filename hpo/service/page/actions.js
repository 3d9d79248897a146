// What every form does: wait for the service, show its refusal, and ask before something is lost.

import { Offline } from "./api.js";
import { byId } from "./dom.js";

export function showError(id, error) {
  byId(id).textContent = error?.message ?? "";
  byId(id).toggleAttribute("data-offline", error instanceof Offline);
}

export function clearOfflineErrors() {
  for (const node of document.querySelectorAll("[data-offline]")) showError(node.id, null);
}

// Runs an action once at a time. Its button is not disabled meanwhile, which would drop the focus.
export function on(id, event, errorId, action) {
  const node = byId(id);
  const button = node.querySelector("[type=submit]") ?? node;
  node.addEventListener(event, async (happened) => {
    happened.preventDefault();
    if (button.ariaDisabled) return;
    showError(errorId, null);
    button.ariaDisabled = "true";
    try {
      await action();
    } catch (error) {
      showError(errorId, error);
    } finally {
      button.ariaDisabled = null;
    }
  });
}

export function confirmed(question, detail, verb) {
  const dialog = byId("question");
  [byId("question-title").textContent, byId("question-detail").textContent] = [question, detail];
  byId("question-yes").textContent = verb;
  byId("question-yes").onclick = () => dialog.close("yes");
  byId("question-no").onclick = () => dialog.close("no");
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
