// Buttons that save a file, and say so when they cannot.

import { download } from "./client.js";
import { button, html } from "./dom.js";
import { cause } from "./text.js";

/** @param {Record<string, string>} paths By label. */
export function downloads(paths) {
  const trouble = html("span", { class: "trouble", role: "status" });
  /** @param {string} path */
  const save = (path) => {
    trouble.textContent = "";
    download(path).catch((error) => trouble.replaceChildren(`Not saved: ${cause(error)}.`));
  };
  const buttons = Object.entries(paths).map(([label, path]) =>
    button(label, () => save(path), { title: `Download ${label}` }),
  );
  return html("div", { class: "downloads" }, ...buttons, trouble);
}
