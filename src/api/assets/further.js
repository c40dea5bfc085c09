// What the further grids and the microwave links gave to the step in view.

import { card, list } from "./cards.js";
import { html } from "./dom.js";
import { heardText } from "./senders.js";
import { amount, brief, percent } from "./text.js";

/** A network that is down would otherwise fill the page. */
const MOST_LINKS = 200;

/** @param {SourceReport} source */
function partOf({ weight, stands_in, mean_mm, factor, skill, reason }) {
  if (reason) return `Not used: ${reason}.`;
  const alone = stands_in > 0 ? `, and stands in for it over ${percent(stands_in)} of the domain` : "";
  const learnt = `Mean ${amount(mean_mm)} mm, factor ${brief(factor)}, skill ${percent(skill)}.`;
  return `Weight ${percent(weight)} beside the radar${alone}. ${learnt}`;
}

/** @param {Scene} scene */
export function furtherGrids({ product: { sources = [] }, feeds }) {
  const names = new Set([...sources, ...feeds.sources].map(({ name }) => name));
  const row = (/** @type {string} */ name) => {
    const source = sources.find((one) => one.name === name);
    const sender = feeds.sources.find((one) => one.name === name);
    return html(
      "li",
      { class: "sender" },
      html("span", {}, name),
      html("p", {}, source ? partOf(source) : "It has nothing for this step."),
      sender && html("p", { class: "quiet" }, heardText(sender)),
    );
  };
  return names.size > 0 && card("sources", "Further grids", ...list("sources", [...names].map(row)));
}

/** @param {LinkReport} link */
export const linkRemarks = ({ reason, flags = [] }) => (reason ? [reason] : flags.map(({ text }) => text));

/** @param {Scene} scene */
export function microwaveLinks({ links, feeds }) {
  const row = (/** @type {LinkReport} */ link) =>
    html(
      "li",
      { class: "doubt" },
      html("i", { class: link.used ? "flagged" : "left-out" }),
      html("span", {}, link.link),
      html("p", { class: "quiet" }, linkRemarks(link).join("; ")),
    );
  const doubtful = links.filter((link) => linkRemarks(link).length > 0);
  const known = Math.max(links.length, feeds.links.length);
  return (
    known > 0 &&
    card(
      "links",
      "Microwave links",
      html("p", {}, `${links.filter(({ used }) => used).length} of ${known} are used in this step.`),
      ...list("links", doubtful.slice(0, MOST_LINKS).map(row), 3),
    )
  );
}
