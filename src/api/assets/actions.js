// What a duty officer can do from the page. Each act asks for a name and a reason, which the service logs.

import { query, request } from "./client.js";
import { button, html } from "./dom.js";
import { cause, HOUR, stamp, timeText } from "./text.js";

const NAME_KEY = "rainmerge-name";

/** @typedef {{by: string, reason: string, signed: string, answers: FormData}} Word `signed` has the name and the reason. */

/**
 * It stays open, with the service's answer, until the act has succeeded.
 * @param {{title: string, effect: string, verb: string, fields?: HTMLElement[], act: (word: Word) => Promise<unknown>}} what
 */
function ask({ title, effect, verb, fields = [], act }) {
  const trouble = html("p", { class: "trouble", role: "alert" });
  const submit = html("button", { class: "primary" }, verb);
  const onsubmit = async (/** @type {SubmitEvent & {target: HTMLFormElement}} */ event) => {
    event.preventDefault();
    const answers = new FormData(event.target);
    const [by, reason] = ["by", "reason"].map((name) => String(answers.get(name)).trim());
    localStorage.setItem(NAME_KEY, by);
    submit.toggleAttribute("disabled", true);
    try {
      await act({ by, reason, signed: `${by}: ${reason}`, answers });
      box.close();
    } catch (error) {
      trouble.textContent = `Not done: ${cause(error)}.`;
    }
    submit.toggleAttribute("disabled", false);
  };
  const known = localStorage.getItem(NAME_KEY) ?? "";
  const text = { type: "text", required: true, pattern: ".*\\S.*" };
  const form = html(
    "form",
    { onsubmit },
    html("h2", {}, title),
    html("p", {}, effect),
    ...fields,
    html("label", {}, "Your name", html("input", { ...text, name: "by", value: known, maxlength: 32 })),
    html("label", {}, "Reason", html("input", { ...text, name: "reason", maxlength: 130, autofocus: Boolean(known) })),
    trouble,
    html(
      "div",
      { class: "choices" },
      submit,
      button("Cancel", () => box.close()),
    ),
  );
  const box = /** @type {HTMLDialogElement} */ (html("dialog", { id: "action", "aria-label": title }, form));
  box.onclose = () => box.remove();
  document.body.append(box);
  box.showModal();
}

/** @param {string} method @param {string} domain @param {string[]} names @param {Record<string, string>} terms */
const call = (method, domain, names, terms) =>
  request(`v1/domains/${domain}/${names.map(encodeURIComponent).join("/")}?${query(terms)}`, { method });

/** Only as they were on the screen: one that has risen since stays new. @param {(Warning & {domain: string})[]} warnings @param {() => unknown} after */
export function acknowledge(warnings, after) {
  const [first] = warnings;
  const act = async (/** @type {Word} */ { by, reason }) => {
    const failures = [];
    for (const { domain, catchment, severity } of warnings) {
      try {
        await call("PUT", domain, ["warnings", catchment, "acknowledgement"], { by, reason, severity });
      } catch (error) {
        failures.push(`${catchment}: ${cause(error)}`);
      }
    }
    await after();
    if (failures.length > 0)
      throw new Error(failures[0] + (failures.length > 1 ? `, and ${failures.length - 1} more` : ""));
  };
  const what = warnings.length > 1 ? `${warnings.length} warnings` : `${first.severity} for ${first.catchment}`;
  ask({ title: `Acknowledge ${what}`, effect: "Reminders end until the severity rises.", verb: "Acknowledge", act });
}

/** @param {Scene} scene @param {string} station @param {boolean} isOut @param {() => unknown} after */
export function switchGauge({ domain, product }, station, isOut, after) {
  const [method, verb] = isOut ? ["DELETE", "Put back"] : ["PUT", "Take out"];
  ask({
    title: `${verb} gauge ${station}`,
    effect: `It is ${isOut ? "used again" : "left out"} from the step to ${timeText(product.time)} on.`,
    verb,
    act: ({ signed }) =>
      call(method, domain.name, ["stations", station, "exclusion"], { from: product.time, reason: signed }).then(after),
  });
}

/** @param {Scene} scene @param {string} radar */
export function withdrawScans({ domain, product }, radar) {
  const stamps = { from: stamp(Date.parse(product.start) + 1000), to: product.time };
  ask({
    title: `Withdraw the scans of ${radar}`,
    effect: `The step to ${timeText(product.time)} is merged again without them.`,
    verb: "Withdraw",
    act: ({ signed }) => call("DELETE", domain.name, ["radars", radar, "scans"], { ...stamps, reason: signed }),
  });
}

/** @param {string} label @param {string} name @param {Record<string, string>} options */
function choice(label, name, options) {
  const all = Object.entries(options).map(([value, text]) => html("option", { value }, text));
  return html("label", {}, label, html("select", { name, required: true }, ...all));
}

/** For a limited time, so that it cannot be forgotten. @param {Scene} scene */
export function trustFeed({ domain, product }) {
  const act = (/** @type {Word} */ { signed, answers }) => {
    const to = stamp(Date.parse(product.time) + Number(answers.get("hours")) * HOUR);
    const terms = { feed: String(answers.get("feed")), from: product.time, to, reason: signed };
    return call("PUT", domain.name, ["trusted-feed"], terms);
  };
  ask({
    title: "Say which feed is right",
    effect: `It holds where radar and gauges disagree, from the step to ${timeText(product.time)} on.`,
    verb: "Trust",
    fields: [
      choice("Right is", "feed", { "": "Choose…", radar: "The radar", gauges: "The gauges", both: "Both" }),
      choice("For", "hours", { 0: "This step", 1: "1 hour more", 6: "6 hours more", 24: "24 hours more" }),
    ],
    act,
  });
}
