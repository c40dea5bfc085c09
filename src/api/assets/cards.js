// The pieces that the side panel's cards are made of.

import { button, html } from "./dom.js";
import { reveal } from "./view.js";

const ROWS = 5;
/** Thousands of rows would slow every drawing. */
const MOST_ROWS = 200;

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

/** The same for items that may be very many. @template T @param {string} key @param {T[]} items @param {(item: T) => HTMLElement} row */
export function longList(key, items, row, rows = ROWS) {
  const rest = items.length - MOST_ROWS;
  return [
    ...list(key, items.slice(0, MOST_ROWS).map(row), rows),
    rest > 0 && html("p", { class: "quiet" }, `A further ${rest} are not listed.`),
  ];
}

/** @param {string} kind @param {string} name */
export const selector = (kind, name) =>
  button(name, () => reveal({ select: `${kind}:${name}` }), { class: "link", title: name });
