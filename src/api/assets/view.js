// What the forecaster has chosen to see. It lives in the address, so a link keeps it.

/** @type {View} */
const BLANK = {
  domain: "",
  time: "",
  revision: "",
  layer: "",
  duration: "",
  partial: "",
  member: "",
  threshold: "",
  select: "",
  map: "",
  gauges: "",
  catchments: "",
};

/** @returns {View} */
function read() {
  const asked = { ...BLANK, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
  return Number.isNaN(Date.parse(asked.time)) ? { ...asked, time: "", revision: "" } : asked;
}

export const view = read();

/** @type {() => void} */
let listener = () => {};

/** @param {() => void} onChange */
export function watchView(onChange) {
  listener = onChange;
  addEventListener("hashchange", () => change(read()));
}

/** Writes to the address without redrawing. @param {Partial<View>} changes */
export function remember(changes) {
  Object.assign(view, changes);
  const terms = new URLSearchParams(Object.entries(view).filter(([, value]) => value));
  history.replaceState(null, "", `#${String(terms).replace(/%3A|%2F/g, decodeURIComponent)}`);
}

/** The address follows at the next drawing, since browsers limit how often it may change. @param {Partial<View>} changes */
export function change(changes) {
  Object.assign(view, changes);
  listener();
}

/** The kind of what is selected, and its name. */
export function selected() {
  const [kind, ...name] = view.select.split(":");
  return { kind, name: name.join(":") };
}
