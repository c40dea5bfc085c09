// Builds elements. Text only ever goes in as text, so no name can become markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | ((event: any) => void)>} Attributes */

/** @template {HTMLElement | SVGElement} T @param {T} node @param {Attributes} attributes @param {Child[]} children */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    // The content policy forbids the attribute, but not the property.
    else if (name === "style") node.style.cssText = String(value);
    else if (value !== false) node.setAttribute(name, value === true ? "" : String(value));
  }
  node.append(...children.flatMap((child) => (child ? [child] : [])));
  return node;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} label @param {() => void} onclick @param {Attributes} more */
export const button = (label, onclick, more = {}) => html("button", { type: "button", onclick, ...more }, label);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {string} id */
export const dialog = (id) => /** @type {HTMLDialogElement} */ (byId(id));

/**
 * Replaces the content, and keeps the keyboard's place and what is unfolded, so a live update interrupts nobody.
 * @param {HTMLElement} parent @param {Child[]} children
 */
export function redraw(parent, ...children) {
  /** @param {Element | null} node */
  const name = (node) => node?.getAttribute("data-key") ?? node?.textContent;
  const focused = parent.contains(document.activeElement) && name(document.activeElement);
  const unfolded = [...parent.querySelectorAll("details[open]")].map(name);
  parent.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  for (const fold of parent.querySelectorAll("details")) fold.open = unfolded.includes(name(fold));
  for (const node of parent.querySelectorAll("button, summary")) {
    if (name(node) === focused && node instanceof HTMLElement) node.focus({ preventScroll: true });
  }
}

/** The size of the page's text, which grows with the screen. */
export const rem = () => Number.parseFloat(getComputedStyle(document.documentElement).fontSize);

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
