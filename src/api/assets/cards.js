// The pieces that the side panel's cards are made of.

import { button, html } from "./dom.js";
import { change } from "./view.js";

const ROWS = 5;

/** @param {string} id @param {string} title @param {import("./dom.js").Child[]} content */
export const card = (id, title, ...content) =>
  html("section", { class: "card", id }, html("h2", {}, title), ...content);

/** The first few, and the rest folded away. @param {string} key @param {HTMLElement[]} items */
export const list = (key, items, rows = ROWS) => [
  html("ul", {}, ...items.slice(0, rows)),
  items.length > rows &&
    html(
      "details",
      { "data-key": key },
      html("summary", {}, `${items.length - rows} more`),
      html("ul", {}, ...items.slice(rows)),
    ),
];

/** @param {string} kind @param {string} name */
export const selector = (kind, name) =>
  button(name, () => change({ select: `${kind}:${name}` }), { class: "link", title: name });
