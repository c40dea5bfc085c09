// Numbers and times as the dashboard writes them. Times are UTC, as everywhere in the service.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;

/** The API's `5m` or `1h` in milliseconds. @param {string} span */
export const lengthOf = (span) =>
  Number.parseInt(span, 10) * ({ s: 1000, m: MINUTE, h: HOUR }[span.slice(-1)] ?? Number.NaN);

/** @param {string} span */
export const spanText = (span) => span.replace(/m$/, " min").replace(/([hs])$/, " $1");

/** @param {number} time */
export const stamp = (time) => new Date(time).toISOString().replace(".000", "");

/** @param {string | number} time */
export const clockText = (time) => new Date(time).toISOString().slice(11, 16);

/** @param {string | number} time */
export const dayText = (time) => new Date(time).toUTCString().slice(5, 11).replace(/^0/, "");

/** @param {string | number} time */
export const timeText = (time) => `${dayText(time)} ${new Date(time).getUTCFullYear()}, ${clockText(time)} UTC`;

/** @param {number} milliseconds */
export function ageText(milliseconds) {
  const minutes = Math.max(0, Math.floor(milliseconds / MINUTE));
  if (minutes < 1) return "<1 min";
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h` : `${Math.floor(minutes / 1440)} days`;
}

/** Missing is a dash, never zero. @param {number | null | undefined} value */
export function amount(value) {
  if (value === null || value === undefined) return "–";
  return value === 0 ? "0" : value.toFixed(Math.abs(value) < 1 ? 2 : Math.abs(value) < 100 ? 1 : 0);
}

/** @param {number} value */
export const brief = (value) => String(Number(value.toPrecision(3)));

/** @param {number | null | undefined} share */
export const percent = (share) => (share === null || share === undefined ? "–" : `${Math.round(100 * share)} %`);

/** @param {Exceedance} threshold */
export const thresholdText = ({ depth_mm, duration }) => `${brief(depth_mm)} mm in ${spanText(duration)}`;

/** @param {number} count */
export const stepsText = (count) => (count === 1 ? "1 step" : `${count} steps`);

/** @param {string} name */
export const words = (name) => name.replace(/[-_]/g, " ");

/** @param {unknown} error */
export const cause = (error) => (error instanceof Error ? error.message : String(error));

/** At the positions k / (n + 1), as the service has it. @param {number[]} values @param {number} share */
export function quantile(values, share) {
  if (values.length === 0) return null;
  const sorted = values.toSorted((a, b) => a - b);
  const at = Math.min(Math.max(share * (sorted.length + 1) - 1, 0), sorted.length - 1);
  return sorted[Math.floor(at)] + (at % 1) * (sorted[Math.ceil(at)] - sorted[Math.floor(at)]);
}
