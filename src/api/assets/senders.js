// When each radar and station was last heard from, and how late it usually is.

import { card, list, selector } from "./cards.js";
import { html } from "./dom.js";
import { ageText, clockText, dayText, percent } from "./text.js";

/** A network that is down would otherwise fill the page. Selecting a gauge shows its own times. */
const MOST_STATIONS = 200;

/** @param {Sender} sender */
export const heardText = ({ last_seen, usual_delay_seconds }) =>
  `last seen ${dayText(last_seen)}, ${clockText(last_seen)}; usual delay ${ageText(1000 * usual_delay_seconds)}`;

/** @param {Radar} radar */
function radarRow(radar) {
  const { name, missing_share, expected } = radar;
  return html(
    "li",
    { class: "sender" },
    html("span", {}, name),
    missing_share > 0 && html("span", { class: "tag bad" }, `missing over ${percent(missing_share)}`),
    !expected && html("span", { class: "tag" }, "no longer expected"),
    html("p", { class: "quiet" }, heardText(radar)),
  );
}

/** @param {Sender} station */
const stationRow = (station) =>
  html("li", { class: "sender" }, selector("gauge", station.name), html("p", { class: "quiet" }, heardText(station)));

/** As they are now, whichever step is in view. @param {Scene} scene */
export function senders({ domain, feeds: { radars, stations } }) {
  const newest = Date.parse(domain.newest_product ?? "");
  const behind = stations
    .filter(({ last_seen }) => Date.parse(last_seen) < newest)
    .toSorted((a, b) => Date.parse(b.last_seen) - Date.parse(a.last_seen));
  const worstFirst = radars.toSorted((a, b) => b.missing_share - a.missing_share);
  return card(
    "senders",
    "Radars and stations now",
    ...list("radars", worstFirst.map(radarRow), 3),
    html("p", {}, `${stations.length - behind.length} of ${stations.length} stations are up to date.`),
    ...list("stations", behind.slice(0, MOST_STATIONS).map(stationRow), 3),
  );
}
