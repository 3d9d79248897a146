// Browsing the data root.

import { showError } from "./actions.js";
import * as api from "./api.js";
import { address, draw, html, link, quiet } from "./dom.js";

const lastPart = (path) => path.split("/").at(-1);
const folderLink = (folder, text) => html("a", { href: link({ folder }) }, text);

export async function showFolder(path) {
  const parts = path.split("/").filter(Boolean);
  const steps = parts.flatMap((part, n) => [" / ", folderLink(parts.slice(0, n + 1).join("/"), part)]);
  draw("path", folderLink("", "Data root"), ...steps);
  showError("draft-error", null);
  let items = [];
  try {
    const { folders, recordings, n_more: nMore } = await api.listFolder(path);
    items = [
      ...folders.map((folder) => folderLink(folder, `${lastPart(folder)}/`)),
      ...recordings.map((file) => quiet(lastPart(file))),
      ...(nMore ? [quiet(`and ${nMore} more`)] : []),
    ];
    if (!items.length) items = [quiet("It holds no recordings.")];
  } catch (error) {
    showError("draft-error", error);
  }
  if (path === (address().get("folder") ?? "")) draw("listing", ...items.map((item) => html("li", {}, item)));
}

let offered;

// Fills a datalist with what lies in the folder that is being typed.
export async function offerPaths(id, typed) {
  const folder = typed.slice(0, typed.lastIndexOf("/") + 1);
  if (folder === offered) return;
  offered = folder;
  const found = await api.listFolder(folder).catch(() => null);
  if (folder !== offered) return;
  if (!found) offered = undefined;
  const paths = found ? [...found.folders.map((path) => `${path}/`), ...found.recordings] : [];
  draw(id, ...paths.map((value) => html("option", { value })));
}
