// Buttons that save a file, and say so when they cannot.

import { download } from "./client.js";
import { button, html } from "./dom.js";
import { cause } from "./text.js";

/** @param {Record<string, string>} paths By label. @param {Record<string, string>} suffixes For the files' names. */
export function downloads(paths, suffixes = {}) {
  const trouble = html("span", { class: "trouble", role: "status" });
  /** @param {string} label */
  const save = (label) => {
    trouble.textContent = "";
    download(paths[label], suffixes[label]).catch((error) => trouble.replaceChildren(`Not saved: ${cause(error)}.`));
  };
  const buttons = Object.keys(paths).map((label) => button(label, () => save(label), { title: `Download ${label}` }));
  return html("div", { class: "downloads" }, ...buttons, trouble);
}
