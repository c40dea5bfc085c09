// The age of each feed, and the alarm when what is shown can no longer be trusted to be current.

import { byId, html } from "./dom.js";
import { token } from "./sign-in.js";
import { ageText, clockText, lengthOf, MINUTE, timeText } from "./text.js";

/** What agencies commonly take to deliver a scan. */
const DELIVERY_MS = 5 * MINUTE;
const SILENCE_MS = 15_000;

/** @type {Domain | null} */
let domain = null;
let heardAt = Date.now();
/** The server's clock less this computer's. */
let skew = 0;

/** @param {(Domain & {now?: string}) | null} status */
export function reportStatus(status) {
  [domain, heardAt] = [status, Date.now()];
  skew = status?.now ? Date.parse(status.now) - heardAt : skew;
  drawHeader();
}

/** @param {string} label @param {string} state @param {string} text @param {string} title */
const pill = (label, state, text, title) => html("li", { class: state, title }, label, html("b", {}, text));

export function drawHeader() {
  // A tab in the background does not listen.
  if (document.hidden) {
    heardAt = Date.now();
    return;
  }
  const [now, silence] = [Date.now() + skew, Date.now() - heardAt];
  const limit = domain ? 2 * lengthOf(domain.step) + lengthOf(domain.gauge_wait) + DELIVERY_MS : 0;
  const feeds = Object.entries({
    Radar: domain?.newest_radar,
    Gauges: domain?.newest_gauge,
    Merged: domain?.newest_product,
  }).map(([label, time]) => {
    const age = time ? now - Date.parse(time) : Number.NaN;
    return { label, time, age, isStale: age > limit || (!time && Boolean(domain?.newest_product)) };
  });
  const isLost = silence > SILENCE_MS && (Boolean(domain) || !byId("sign-in"));
  byId("feeds").replaceChildren(
    ...feeds.map(({ label, time, age, isStale }) => {
      if (!time) return pill(label, isStale ? "bad" : "idle", "none yet", "");
      // A stamp from the future would hide that the feed has stopped.
      if (age < -limit) return pill(label, "bad", `${ageText(-age)} ahead`, timeText(time));
      return pill(label, isStale ? "bad" : "good", `${ageText(age)} old`, timeText(time));
    }),
    pill("Updates", isLost ? "bad" : domain ? "good" : "idle", isLost ? "lost" : domain ? "live" : "waiting", ""),
  );
  const [radar, gauges, merged] = feeds;
  const down = [radar, gauges].filter(({ isStale }) => isStale);
  const outages = down.map(
    ({ label, time, age }) => `No ${label.toLowerCase()} ${time ? `for ${ageText(age)}` : "yet"}.`,
  );
  const alarm = [
    isLost && `NO CONNECTION for ${ageText(silence)}: this page is not being updated.`,
    merged.isStale &&
      merged.time &&
      `STALE: the newest rain is ${ageText(merged.age)} old, from ${timeText(merged.time)}.`,
    merged.isStale && domain && domain.pending_steps > 1 && `${domain.pending_steps} steps wait to be merged.`,
    ...outages,
  ].filter(Boolean);
  const isGrave = isLost || merged.isStale;
  document.body.classList.toggle("stale", isGrave);
  document.title = `${isGrave ? "STALE · " : ""}${domain ? `${domain.name} · ` : ""}rainmerge`;
  byId("alarm").hidden = alarm.length === 0;
  // Screen readers announce every write.
  if (byId("alarm").textContent !== alarm.join(" ")) byId("alarm").textContent = alarm.join(" ");
  byId("clock").textContent = `${clockText(now)} UTC`;
  byId("sign-out").hidden = !token();
}
