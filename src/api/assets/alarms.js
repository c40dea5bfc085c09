// The alarms in force. They lead the page, whichever step is in view.

import { button, byId, html, redraw } from "./dom.js";
import { amount, clockText, dayText, percent, thresholdText } from "./text.js";
import { change } from "./view.js";

const ROWS = 3;

/** @param {Alarm} alarm */
function row(alarm) {
  const { catchment, since, total_mm, probability, held } = alarm;
  const show = () => change({ time: "", revision: "", select: `catchment:${catchment}` });
  const now = held
    ? `Not cleared, because ${held}.`
    : `Now ${amount(total_mm)} mm, with a ${percent(probability)} chance of being over.`;
  return html(
    "li",
    {},
    button(catchment, show, { class: "link" }),
    html("b", {}, `over ${thresholdText(alarm)}`),
    `since ${dayText(since)}, ${clockText(since)}. ${now}`,
  );
}

let drawn = "";

/** The furthest over its depth comes first. @param {Alarm[]} alarms */
export function drawAlarms(alarms) {
  // Screen readers announce every write.
  if (JSON.stringify(alarms) === drawn) return;
  drawn = JSON.stringify(alarms);
  const rows = alarms.toSorted((a, b) => b.total_mm / b.depth_mm - a.total_mm / a.depth_mm).map(row);
  const others = html(
    "details",
    { "data-key": "alarms" },
    html("summary", {}, `${rows.length - ROWS} more`),
    html("ul", {}, ...rows.slice(ROWS)),
  );
  byId("in-force").hidden = rows.length === 0;
  redraw(
    byId("in-force"),
    html("h2", {}, rows.length === 1 ? "1 alarm" : `${rows.length} alarms`),
    html("div", {}, html("ul", {}, ...rows.slice(0, ROWS)), rows.length > ROWS && others),
  );
}
