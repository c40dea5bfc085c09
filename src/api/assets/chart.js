// Small charts in SVG. The legend reads out the values at the pointer, or else at the cursor.

import { html, svg } from "./dom.js";
import { amount, brief, clockText, dayText, MINUTE, momentText, offsetAt } from "./text.js";

const MARGIN = { left: 34, right: 14, top: 7, bottom: 18 };
const TIME_STEPS = [5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080, 43_200].map((count) => count * MINUTE);

/** @param {number} from @param {number} to @param {number} step */
function multiples(from, to, step) {
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

/** @param {number} least */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** @param {number} from @param {number} to @param {number} most @returns {[number, string][]} */
export function timeTicks(from, to, most) {
  const step = TIME_STEPS.find((length) => (to - from) / length <= most) ?? to - from;
  const ticks = multiples(from + offsetAt(from), to + offsetAt(to), step).map((wall) => wall - offsetAt(wall));
  return ticks.map((time) => [time, clockText(time) === "00:00" ? dayText(time) : clockText(time)]);
}

/** The stretches without a missing value. @param {Trace["points"]} points */
function runs(points) {
  /** @type {[number, number, number][][]} */
  const found = [[]];
  for (const [x, y, other] of points) {
    if (y === null) found.push([]);
    else found[found.length - 1].push([x, y, other ?? y]);
  }
  return found.filter((run) => run.length > 0);
}

/** @typedef {(value: number) => number} Scale */

/** @param {Trace} trace @param {Scale} x @param {Scale} y @param {number} slot The width of a step. */
function shapes({ kind, points }, x, y, slot) {
  return runs(points).flatMap((run) => {
    if (kind === "dots") return run.map(([at, value, r]) => svg("circle", { cx: x(at), cy: y(value), r }));
    if (kind === "bars") {
      const width = Math.min(0.6 * slot, 24);
      return run.map(([at, mm]) => svg("rect", { x: x(at) - width / 2, y: y(mm), width, height: y(0) - y(mm) }));
    }
    const spread = run.length === 1 ? [-6, 6] : [0];
    /** @param {1 | 2} column */
    const edge = (column) =>
      run.flatMap((point) => spread.map((shift) => `${x(point[0]) + shift},${y(point[column])}`));
    return [
      svg("path", {
        d: kind === "line" ? `M${edge(1).join(" ")}` : `M${[...edge(1), ...edge(2).reverse()].join(" ")}Z`,
      }),
    ];
  });
}

/** @param {Trace} trace @param {number | undefined} at */
function legendEntry({ kind, colour, label, points }, at) {
  const point = points.find(([x]) => x === at);
  const value = point && (kind === "band" ? `${amount(point[1])} to ${amount(point[2])}` : amount(point[1]));
  return html("span", {}, html("i", { class: `${kind} ${colour}` }), label, value && html("b", {}, value));
}

/**
 * With `step`, x is time. Without, it is kilometres from zero.
 * @param {{name: string, traces: Trace[], width?: number, height?: number, step?: number, cursor?: number,
 *   onPick?: (x: number) => void}} options
 */
export function chart({ name, traces, width = 330, height = 96, step, cursor, onPick }) {
  const xs = traces.flatMap(({ points }) => points.map(([x]) => x));
  const ys = traces.flatMap(({ kind, points }) =>
    points.flatMap(([, y, top]) => [y ?? 0, (kind === "band" && top) || 0]),
  );
  const [left, right] = step ? [Math.min(...xs) - step / 2, Math.max(...xs) + step / 2] : [0, Math.max(...xs)];
  const yStep = roundStep((Math.max(0, ...ys) - Math.min(0, ...ys) || 1) / 3.5);
  const bottom = Math.floor(Math.min(0, ...ys) / yStep) * yStep;
  const top = Math.max(Math.ceil(Math.max(0, ...ys) / yStep) * yStep, bottom + yStep);
  const inner = width - MARGIN.left - MARGIN.right;
  /** @type {Scale} */
  const x = (value) => MARGIN.left + (inner * (value - left)) / (right - left);
  /** @type {Scale} */
  const y = (value) => MARGIN.top + ((height - MARGIN.top - MARGIN.bottom) * (top - value)) / (top - bottom);
  /** @type {[number, string][]} */
  const ticks = step
    ? timeTicks(left, right, Math.min(width / 60, (right - left) / step))
    : multiples(0, right, roundStep(right / 5)).map((km) => [km, km ? `${brief(km)} km` : "0"]);

  const legend = html("figcaption");
  const rule = svg("line", { class: "cursor", y1: MARGIN.top, y2: y(bottom) });
  /** @param {number | undefined} at */
  const readOut = (at) => {
    const isShown = at !== undefined && at >= left && at <= right;
    for (const end of ["x1", "x2"]) rule.setAttribute(end, String(isShown ? x(at) : -10));
    const when = isShown ? [html("time", {}, momentText(at))] : [];
    legend.replaceChildren(...when, ...traces.map((trace) => legendEntry(trace, at)));
  };
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name },
    ...multiples(bottom, top, yStep).flatMap((value) => [
      svg("line", { class: value === 0 ? "axis" : "grid", x1: x(left), x2: x(right), y1: y(value), y2: y(value) }),
      svg("text", { x: MARGIN.left - 5, y: y(value) + 3.5, "text-anchor": "end" }, brief(value)),
    ]),
    ...ticks.map(([at, label]) => svg("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, label)),
    ...traces.map((trace) =>
      svg("g", { class: `${trace.kind} ${trace.colour}` }, ...shapes(trace, x, y, x(left + (step ?? 0)) - x(left))),
    ),
    rule,
  );
  /** @param {MouseEvent} event */
  const nearest = ({ clientX }) => {
    const box = picture.getBoundingClientRect();
    const at = ((clientX - box.left) * width) / box.width;
    return xs.reduce((best, next) => (Math.abs(x(next) - at) < Math.abs(x(best) - at) ? next : best));
  };
  if (step) {
    picture.onpointermove = (event) => readOut(nearest(event));
    picture.onpointerleave = () => readOut(cursor);
    picture.onclick = (event) => onPick?.(nearest(event));
  }
  readOut(cursor);
  return html("figure", { class: "chart" }, picture, legend);
}
