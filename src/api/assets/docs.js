// A browsable page of the OpenAPI and AsyncAPI documents. It can send the requests that only read.

import { get, send } from "./client.js";
import { byId, html } from "./dom.js";
import { cause } from "./text.js";

const MOST_SHOWN = 20_000;

/** @typedef {Record<string, any>} Json */

/** @type {Json} */
let schemas = {};

/** @param {string | undefined} text */
const prose = (text = "") =>
  html("span", { class: "quiet" }, ...text.split("`").map((part, k) => (k % 2 ? html("code", {}, part) : part)));

/** @param {Json} schema @returns {Json[]} */
const parts = (schema) => schema.allOf ?? schema.oneOf ?? (schema.items ? [schema.items] : []);

/** @param {Json} schema */
const resolve = (schema) => schemas[schema.$ref?.split("/").at(-1)] ?? schema;

/** @param {Json} schema @returns {string} */
function typeName(schema) {
  if (schema.items) return `list of ${typeName(schema.items)}`;
  const names =
    resolve(schema).enum ??
    [schema.$ref?.split("/").at(-1) ?? schema.const ?? schema.format ?? schema.type ?? []].flat();
  return (names.length > 0 ? names : parts(schema).map(typeName)).join(schema.allOf ? " and " : " | ");
}

/** @param {Json} schema @returns {[string, Json][]} */
const properties = (schema) => [
  ...Object.entries(resolve(schema).properties ?? {}),
  ...parts(resolve(schema)).flatMap(properties),
];

/** @param {string} name @param {Json} schema @returns {HTMLElement} */
function tree(name, schema) {
  const line = [html("code", {}, name), ` ${typeName(schema)} `, prose(schema.description)];
  const inner = properties(schema).map(([own, its]) => tree(own, its));
  if (inner.length === 0) return html("p", {}, ...line);
  return html("details", {}, html("summary", {}, ...line), html("div", { class: "fields" }, ...inner));
}

/** @param {string} path @returns {Promise<HTMLElement>} */
async function answer(path) {
  const response = await send(path);
  const [type, blob] = [response.headers.get("content-type") ?? "", await response.blob()];
  const head = `GET /${path}\n${response.status} ${type}, ${blob.size} bytes\n`;
  if (type === "image/png")
    return html("pre", {}, head, html("img", { src: URL.createObjectURL(blob), alt: "The answer" }));
  const text = /json|text|xml/.test(type) ? await blob.text() : "";
  return html(
    "pre",
    {},
    head,
    (type.includes("json") ? JSON.stringify(JSON.parse(text), null, 2) : text).slice(0, MOST_SHOWN),
  );
}

/** @param {string} verb @param {string} address @param {string} summary @param {HTMLElement} body */
const entry = (verb, address, summary, body) =>
  html(
    "details",
    {},
    html("summary", {}, html("span", { class: "tag" }, verb), html("code", {}, address), prose(summary)),
    body,
  );

/** @param {string} path @param {string} verb @param {Json} operation */
function route(path, verb, { summary, description, parameters = [], responses }) {
  const [result, canSend] = [html("div", { role: "status" }), verb === "get" && !path.endsWith("/live")];
  const input = (/** @type {Json} */ { name, required = false, example = "", schema, description }) =>
    html(
      "label",
      {},
      html("code", {}, name),
      html("input", { name, required, value: required ? example : "", placeholder: typeName(schema) }),
      prose(description),
    );
  const onsubmit = (/** @type {SubmitEvent & {target: HTMLFormElement}} */ event) => {
    event.preventDefault();
    const terms = [...new FormData(event.target)].map(([name, value]) => [name, String(value)]);
    const filled = terms.reduce(
      (so, [name, value]) => so.replace(`{${name}}`, encodeURIComponent(value)),
      path.slice(1),
    );
    const search = String(new URLSearchParams(terms.filter(([name, value]) => value && !path.includes(`{${name}}`))));
    if (canSend)
      answer(search ? `${filled}?${search}` : filled)
        .catch(cause)
        .then((shown) => result.replaceChildren(shown));
  };
  const answers = Object.entries(responses).flatMap(([status, { content = { "": {} }, description }]) =>
    Object.entries(content).map(([type, { schema }]) => tree(`${status} ${type}`, { ...schema, description })),
  );
  const submit = canSend && html("button", { class: "primary" }, "Send");
  const body = [
    description && prose(description),
    ...parameters.map(input),
    submit,
    result,
    html("div", {}, ...answers),
  ];
  return entry(verb, path, summary, html("form", { class: "body", onsubmit }, ...body));
}

/** @param {Json} topics */
const kafka = (topics) =>
  Object.values(topics.operations).map(({ action, channel }) => {
    const name = channel.$ref.split("/").at(-1);
    const { address, description, messages } = topics.channels[name];
    const { headers, contentType, payload } = messages[name];
    return entry(
      action,
      address,
      description,
      html("div", { class: "body" }, headers && tree("headers", headers), tree(contentType, payload)),
    );
  });

async function start() {
  const [api, topics] = await Promise.all([get("v1/openapi.json"), get("v1/asyncapi.json")]);
  schemas = api.components.schemas;
  /** @type {Map<string, HTMLElement[]>} */
  const groups = new Map();
  for (const [path, verbs] of Object.entries(api.paths).reverse()) {
    for (const [verb, operation] of Object.entries(verbs)) {
      groups.set(operation.tags[0], [route(path, verb, operation), ...(groups.get(operation.tags[0]) ?? [])]);
    }
  }
  groups.set("Kafka topics", kafka(topics));
  const sections = [...groups].flatMap(([tag, entries]) => [
    html("h2", {}, tag === "edr" ? "OGC API-EDR" : tag),
    ...entries,
  ]);
  byId("reference").replaceChildren(html("p", {}, api.info.description), ...sections);
}

start().catch((error) => byId("reference").replaceChildren(`The documents cannot be shown: ${cause(error)}.`));
