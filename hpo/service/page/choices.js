// The form of usual choices. It is a view of the study's text, in which each field has one key.

import { byId, draw, html } from "./dom.js";

const DEFAULT_SPACE = "deep_convnet";
const PROTOCOLS = {
  per_subject: "Each subject alone",
  pooled: "Subjects pooled",
  unseen_subject: "An unseen subject",
  across_people: "Across people",
};

const fields = Map.groupBy(byId("choices").querySelectorAll("[data-key]"), (field) => field.dataset.key);
const isPlain = (value) => ["string", "number"].includes(typeof value);
export const at = (content, key) => key.split(".").reduce((section, name) => section?.[name], content);
const typed = (text) => (/^-?(0|[1-9]\d*)(\.\d+)?$/.test(text) ? Number(text) : text);

function valueOf(field) {
  if (field.type === "checkbox") return field.checked || null;
  if (field.type === "number") return field.value === "" ? null : field.valueAsNumber;
  const text = field.value.trim();
  if (field.dataset.key === "search.warm_start") return text === "true" || text || null; // a run may be called 2024
  if (!("list" in field.dataset)) return text ? typed(text) : null;
  const items = text.split(/[\s,;%[\]]+/).filter(Boolean).map(typed);
  return items.length ? items : null;
}

function textOf(value, field) {
  if ("list" in field.dataset && Array.isArray(value)) return value.filter(isPlain).join(", ");
  return isPlain(value) || value === true ? String(value) : "";
}

// Each field shows its key, which leads to what that key means.
for (const [key, inputs] of fields) {
  for (const label of inputs.map((input) => input.closest("label"))) {
    const both = html("div");
    label.replaceWith(both);
    both.append(label, html("a", { href: `/keys#${key}`, target: "_blank" }, key));
  }
}

// Fields that someone has changed keep what they hold until the text has it too.
const unsent = new Set();

export function showChoices({ content, classes, spaces, protocols }) {
  byId("choices").hidden = !content.data;
  const own = content.search?.space ?? content.search?.model ?? DEFAULT_SPACE;
  const space = spaces.includes(own) ? own : "";
  const text = (name) => ({ auto: "All (auto)", "": "As the text says" })[name] ?? name;
  const names = new Set([space, ...spaces].sort((a, b) => (b === "auto") - (a === "auto")));
  draw("space", ...[...names].map((name) => html("option", { value: name, "data-key": name }, text(name))));
  draw("protocol", ...protocols.map((name) => html("option", { value: name }, PROTOCOLS[name] ?? name)));
  const implied = { "search.space": space, protocol: content.protocol ?? protocols[0] };
  for (const [key, inputs] of fields) {
    const value = implied[key] ?? at(content, key);
    for (const [n, input] of unsent.has(key) ? [] : inputs.entries()) {
      const part = inputs.length > 1 ? Array.isArray(value) && value[n] : value;
      if (input.type === "checkbox") input.checked = part === true || part instanceof Object;
      else input.value = textOf(part, input);
    }
  }
  if (!unsent.has("data.classes")) showClasses(classes, content.data ?? {});
}

function classRow(name = "", codes = [], hertz = "") {
  return html(
    "div",
    {},
    html("input", { "aria-label": "Class", value: name }),
    html("input", { "aria-label": "Event codes", value: codes.join(", "), "data-codes": JSON.stringify(codes) }),
    html("input", { "aria-label": "Flicker in Hz", value: hertz, type: "number", step: "any", min: 0 }),
    html("button", { type: "button", "aria-label": `Leave out ${name || "this class"}` }, "×"),
  );
}

function showClasses(names, { classes, frequencies }) {
  const each = names.map((name) => [name, [classes[name]].flat()]);
  byId("class-choices").hidden = Array.isArray(classes) || isPlain(classes) || !each.every(([, codes]) => codes.every(isPlain));
  const headings = ["Class", "Event codes", "Flicker (Hz)"].map((text) => html("span", {}, text));
  const rows = each.map(([name, codes]) => classRow(name, codes, frequencies?.[name]));
  draw("classes", html("div", {}, ...headings), ...rows);
  for (const input of byId("classes").querySelectorAll("input")) input.value = input.defaultValue;
}

// A plain object would put the names that are numbers first.
const inOrder = (map) => (map.size ? new Proxy(Object.fromEntries(map), { ownKeys: () => [...map.keys()] }) : null);

// Null while a row is only half filled in.
function classChanges() {
  const [classes, frequencies] = [new Map(), new Map()];
  for (const row of [...byId("classes").children].slice(1)) {
    const [name, codes, hertz] = row.children;
    const [label, text] = [name.value.trim(), codes.value.trim()];
    if (!label && !text) continue;
    if (!label || !text) return null;
    if (classes.has(label)) throw new Error(`Two classes are called “${label}”. To join them, list both codes in one.`);
    // A code may itself hold a comma, so the text is split only once it was changed.
    const isKept = codes.value === codes.defaultValue;
    const list = isKept ? JSON.parse(codes.dataset.codes) : text.split(/\s*,\s*/).filter(Boolean).map(typed);
    classes.set(label, list.length === 1 ? list[0] : list);
    if (hertz.value) frequencies.set(label, hertz.valueAsNumber);
  }
  return { "data.classes": inOrder(classes), "data.frequencies": inOrder(frequencies) };
}

function fieldChanges(key) {
  const inputs = fields.get(key);
  const values = inputs.map(valueOf);
  if (values.length === 1) return { [key]: values[0] };
  if (values.every((value) => value === null)) return { [key]: null };
  return values.includes(null) && !("openEnded" in inputs[0].dataset) ? null : { [key]: values };
}

// What the form holds and the text does not, as the service takes it.
export function takeChanges() {
  const changes = {};
  for (const key of unsent) {
    const own = key === "data.classes" ? classChanges() : fieldChanges(key);
    if (own) unsent.delete(key);
    Object.assign(changes, own);
  }
  // The other spaces take ten folds unless they are told otherwise, which few trials cannot fill.
  const isOtherSpace = "search.space" in changes && changes["search.space"] !== "auto";
  if (isOtherSpace && !fields.get("search.folds")[0].value) changes["search.folds"] = "auto";
  if (changes.self_paced) changes["preprocess.causal"] = true;
  return changes;
}

// For changes that did not reach the text.
export function keepChanges(changes) {
  for (const key of Object.keys(changes)) unsent.add(fields.has(key) ? key : "data.classes");
}

export const isHalfFilled = () => unsent.size > 0;
export const forgetChanges = () => unsent.clear();

export function watchChoices(changed) {
  const keyOf = (node) => node.dataset.key ?? "data.classes";
  byId("choices").addEventListener("input", ({ target }) => unsent.add(keyOf(target)));
  byId("choices").addEventListener("change", changed);
  byId("classes").addEventListener("click", ({ target }) => {
    if (target.tagName !== "BUTTON") return;
    target.parentNode.remove();
    byId("add-class").focus();
    unsent.add("data.classes");
    changed();
  });
  byId("add-class").addEventListener("click", () => {
    byId("classes").appendChild(classRow()).firstChild.focus();
    unsent.add("data.classes");
  });
}
