// The files that a form uploads. A browser chooses within one folder at a time, so a second field
// adds those of another, which may have the same names.

import { byId, draw } from "./dom.js";

export function uploadsOf(form) {
  const [first, more] = [byId(`${form}-files`), byId(`${form}-more`)];
  let folders = [];

  // Side files stay with the recording that they were chosen with.
  const named = () =>
    folders.flatMap((files, n) => files.map((file) => [folders.length > 1 ? `${n + 1}/${file.name}` : file.name, file]));

  function choose(chosen) {
    folders = chosen.filter((files) => files.length);
    more.value = "";
    more.parentNode.hidden = !folders.length;
    const names = named().map(([name]) => name);
    draw(`${form}-chosen`, names.length > 1 && `Chosen: ${names.join(", ")}`);
  }

  function clear() {
    first.value = "";
    choose([]);
  }

  async function take() {
    const files = named();
    // A browser refuses to send a file that has changed since it was chosen.
    await Promise.all(files.map(([, file]) => file.slice(0, 1).arrayBuffer())).catch(() => {
      clear();
      throw new Error("A file has changed since you chose it. Choose it again.");
    });
    return files;
  }

  first.addEventListener("change", () => choose([[...first.files]]));
  more.addEventListener("change", () => choose([...folders, [...more.files]]));
  return { take, clear };
}
