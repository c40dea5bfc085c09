// The age of each feed, the tab's title, and the banner when what is shown can no longer be trusted to be current.

import { byId, html } from "./dom.js";
import { token } from "./sign-in.js";
import { ageText, clockText, isLocalTime, lengthOf, timeText, zoneText } from "./text.js";

const SILENCE_MS = 15_000;
/** The header Date has whole seconds, so a smaller difference means nothing. */
const LEAST_SKEW_MS = 5000;

/** @type {Domain | null} */
let domain = null;
let statusAt = Date.now();
let isStreamed = false;
const desk = { heardAt: Date.now(), serverTime: Number.NaN, unseen: 0, highest: "", isAnyStale: false };

/** By the server's clock. */
export function serverNow() {
  const skew = desk.serverTime - desk.heardAt;
  return Date.now() + (Math.abs(skew) > LEAST_SKEW_MS ? skew : 0);
}

/** @param {string | null | undefined} time @param {string} staleAfter */
export const isStale = (time, staleAfter) => serverNow() - Date.parse(time ?? "") > lengthOf(staleAfter);

/** @param {(Domain & {now?: string}) | null} status Only the live stream's has `now`. */
export function reportStatus(status) {
  [domain, statusAt, isStreamed] = [status, Date.now(), Boolean(status?.now)];
  drawHeader();
}

/** @param {Partial<typeof desk>} news */
export function reportDesk(news) {
  Object.assign(desk, news);
  drawHeader();
}

/** @param {string} label @param {string} state @param {string} text @param {string} title */
const pill = (label, state, text, title) => html("li", { class: state, title }, label, html("b", {}, text));

/** @param {string} label @param {string | null | undefined} time */
function feedOf(label, time) {
  const age = serverNow() - Date.parse(time ?? "");
  const limit = lengthOf(domain?.stale_after ?? "0s");
  const isOld = age > limit || (!time && Boolean(domain?.newest_product));
  // Its stamps may be fresh, and yet it brought little or nothing.
  const isPoor = Boolean(domain?.shortfall?.feeds.includes(label.toLowerCase()));
  return { label, time, age, isOld, isPoor, isAhead: age < -limit };
}

/** @param {ReturnType<typeof feedOf>} feed */
function feedPill({ label, time, age, isOld, isPoor, isAhead }) {
  if (!time) return pill(label, isOld ? "bad" : "idle", domain ? "none yet" : "", "");
  // A stamp from the future would hide that the feed has stopped.
  if (isAhead) return pill(label, "bad", `${ageText(-age)} ahead`, timeText(time));
  if (isPoor && !isOld) return pill(label, "bad", "faulty", timeText(time));
  return pill(label, isOld ? "bad" : "good", `${ageText(age)} old`, timeText(time));
}

export function drawHeader() {
  // A tab in the background asks only for the warnings.
  if (document.hidden) statusAt = Date.now();
  const silence = Date.now() - Math.min(desk.heardAt, domain ? statusAt : desk.heardAt);
  const isLost = silence > SILENCE_MS && (Boolean(domain) || !byId("sign-in"));
  const feeds = [
    feedOf("Radar", domain?.newest_radar),
    feedOf("Gauges", domain?.newest_gauge),
    feedOf("Merged", domain?.newest_product),
  ];
  const [radar, gauges, merged] = feeds;
  const title = [
    isLost && "NO CONNECTION",
    desk.highest && `${desk.unseen > 0 ? `(${desk.unseen}) ` : ""}${desk.highest.toUpperCase()}`,
    (desk.isAnyStale || (merged.isOld && !document.hidden)) && "STALE",
    domain?.name,
    "rainmerge",
  ];
  document.title = title.filter(Boolean).join(" · ");
  if (document.hidden) return;

  const updates = isLost ? "lost" : !domain ? "waiting" : isStreamed ? "live" : "every 5 s";
  byId("feeds").replaceChildren(
    ...feeds.map(feedPill),
    pill("Updates", isLost ? "bad" : domain ? "good" : "idle", updates, ""),
  );
  const outages = [radar, gauges]
    .filter(({ isOld }) => isOld)
    .map(({ label, time, age }) => `No ${label.toLowerCase()} ${time ? `for ${ageText(age)}` : "yet"}.`);
  const alarm = [
    isLost && `NO CONNECTION for ${ageText(silence)}: this page is not being updated.`,
    merged.isOld &&
      merged.time &&
      `STALE: the newest rain is ${ageText(merged.age)} old, from ${timeText(merged.time)}.`,
    merged.isOld && domain && domain.pending_steps > 1 && `${domain.pending_steps} steps wait to be merged.`,
    ...outages,
    domain?.shortfall && `The newest step ${domain.shortfall.text}.`,
  ].filter(Boolean);
  document.body.classList.toggle("stale", isLost || merged.isOld);
  byId("alarm").hidden = alarm.length === 0;
  // Screen readers announce every write.
  if (byId("alarm").textContent !== alarm.join(" ")) byId("alarm").textContent = alarm.join(" ");
  const now = serverNow();
  byId("clock").textContent = `${clockText(now)} ${zoneText(now)}`;
  byId("jump-zone").textContent = isLocalTime() ? "local" : "UTC";
  byId("local-time").setAttribute("aria-pressed", String(isLocalTime()));
  byId("sign-out").hidden = !token();
}
