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

/** The next address is a new entry in the browser's history, so that Back returns to this one. */
let isNewEntry = false;
let wantsRevealing = false;

/** @param {() => void} onChange */
export function watchView(onChange) {
  listener = onChange;
  addEventListener("hashchange", () => glide(read()));
}

/** Writes to the address without redrawing. @param {Partial<View>} changes */
export function remember(changes) {
  Object.assign(view, changes);
  const terms = new URLSearchParams(Object.entries(view).filter(([, value]) => value));
  const hash = `#${String(terms).replace(/%3A|%2F/g, decodeURIComponent)}`;
  if (isNewEntry && hash !== location.hash) history.pushState(null, "", hash);
  else history.replaceState(null, "", hash);
  isNewEntry = false;
}

/** The address follows at the next drawing, since browsers limit how often it may change. @param {Partial<View>} changes */
export function change(changes) {
  isNewEntry = true;
  glide(changes);
}

/** A change that Back passes over, such as a frame of playback. @param {Partial<View>} changes */
export function glide(changes) {
  Object.assign(view, changes);
  listener();
}

/** A change that also takes the map and the keyboard to what is selected. @param {Partial<View>} changes */
export function reveal(changes) {
  wantsRevealing = true;
  change(changes);
}

/** True once after each `reveal`. */
export function takeRevealing() {
  const wanted = wantsRevealing;
  wantsRevealing = false;
  return wanted;
}

/** The kind of what is selected, and its name. */
export function selected() {
  const [kind, ...name] = view.select.split(":");
  return { kind, name: name.join(":") };
}
