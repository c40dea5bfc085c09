// When each radar and station was last heard from, and how late it usually is.

import { trustFeed, withdrawScans } from "./actions.js";
import { card, list, longList, selector } from "./cards.js";
import { button, html } from "./dom.js";
import { isStale } from "./header.js";
import { ageText, momentText, percent } from "./text.js";

/** @param {Sender} sender */
export const heardText = ({ last_seen, usual_delay_seconds }) =>
  `last seen ${momentText(last_seen)}; usual delay ${ageText(1000 * usual_delay_seconds)}`;

/** @param {Scene} scene @param {Radar} radar */
function radarRow(scene, radar) {
  const { name, missing_share, expected } = radar;
  return html(
    "li",
    { class: "sender" },
    html("span", {}, name),
    missing_share > 0 && html("span", { class: "tag bad" }, `missing over ${percent(missing_share)}`),
    !expected && html("span", { class: "tag" }, "no longer expected"),
    button("Withdraw scan…", () => withdrawScans(scene, name), { class: "withdraw", "data-key": `withdraw ${name}` }),
    html("p", { class: "quiet" }, heardText(radar)),
  );
}

/** @param {Sender} station */
const stationRow = (station) =>
  html("li", { class: "sender" }, selector("gauge", station.name), html("p", { class: "quiet" }, heardText(station)));

/** As they are now, whichever step is in view. @param {Scene} scene */
export function senders(scene) {
  const [{ domain }, { radars, stations }] = [scene, scene.feeds];
  const newest = Date.parse(domain.newest_product ?? "");
  const behind = stations
    // When all is silent, the newest product is as old as they are.
    .filter(({ last_seen, received }) => Date.parse(last_seen) < newest || isStale(received, domain.stale_after))
    .toSorted((a, b) => Date.parse(b.last_seen) - Date.parse(a.last_seen));
  const worstFirst = radars.toSorted((a, b) => b.missing_share - a.missing_share);
  return card(
    "senders",
    "Radars and stations now",
    ...list(
      "radars",
      worstFirst.map((radar) => radarRow(scene, radar)),
      3,
    ),
    html("p", {}, `${stations.length - behind.length} of ${stations.length} stations are up to date.`),
    ...longList("stations", behind, stationRow, 3),
    html(
      "p",
      {},
      button("Say which feed is right…", () => trustFeed(scene), { id: "trust" }),
    ),
  );
}
