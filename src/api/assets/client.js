// Every request to the service. Paths are relative, so the page also works behind a proxy's prefix.

import { html, pause } from "./dom.js";
import { signIn, token } from "./sign-in.js";

const PATIENCE_MS = 60_000;
const SILENCE_MS = 20_000;

/** @typedef {{method?: string, signal?: AbortSignal}} Options */

/** The token that all on the page was fetched with. */
let accepted = "";

/** @param {string} path @param {Options} options @returns {Promise<Response>} */
async function send(path, { method, signal }) {
  const used = token();
  /** @type {Record<string, string>} */
  const headers = used ? { Authorization: `Bearer ${used}` } : {};
  const response = await fetch(path, { method, headers, signal: signal ?? AbortSignal.timeout(PATIENCE_MS) }).catch(
    () => {
      throw new Error("the service cannot be reached");
    },
  );
  if (response.status === 401) {
    if (used === token()) await signIn();
    // Another token may cover fewer domains than are on the page.
    if (accepted && method === undefined) location.reload();
    return send(path, { method, signal: signal?.aborted ? undefined : signal });
  }
  if (used && method === undefined && path.startsWith("v1/")) accepted = used;
  return response;
}

/** Fails with the service's own words. @param {string} path @param {Options} options */
export async function request(path, options = {}) {
  const response = await send(path, options);
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the service answered ${response.status}`);
}

/** @param {string} path */
export const get = async (path) => (await request(path)).json();

/** Leaves out what is empty. @param {Record<string, string | number>} terms */
export const query = (terms) =>
  new URLSearchParams(Object.entries(terms).flatMap(([name, value]) => (value === "" ? [] : [[name, String(value)]])));

/** A plain link could not carry the token. @param {string} path @param {string} suffix For the file's name. */
export async function download(path, suffix = "") {
  const response = await request(path);
  const name =
    /filename="(.+)"/.exec(response.headers.get("content-disposition") ?? "")?.[1] ??
    path.split(/[/?]/).findLast((part) => part.includes(".")) ??
    "rainmerge";
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: name.replace(/(?=\.\w+$)/, suffix) }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

/**
 * Reads server-sent events until `stop`, and connects again when they end or fall silent. EventSource could not
 * carry the token. `hear` also gets `open` at each connection.
 * @param {string} path @param {(name: string, data: any) => void} hear @param {AbortSignal} stop
 */
export async function follow(path, hear, stop) {
  while (!stop.aborted) {
    // A browser allows a host six connections, so tabs in the background must not each hold one.
    if (document.hidden)
      await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
    const silent = new AbortController();
    document.addEventListener("visibilitychange", () => silent.abort(), { signal: silent.signal });
    let [watchdog, pending] = [0, ""];
    const expectMore = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
    };
    try {
      expectMore();
      const { body } = await request(path, { signal: AbortSignal.any([stop, silent.signal]) });
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      hear("open", null);
      for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
        expectMore();
        const events = (pending + part.value).split("\n\n");
        pending = events.pop() ?? "";
        for (const event of events) {
          const [name, data] = [/^event: ?(.*)$/m.exec(event), /^data: ?(.*)$/m.exec(event)];
          if (name && data) hear(name[1], JSON.parse(data[1]));
        }
      }
    } catch {
      // The header tells of it, from the time since the last event.
    }
    clearTimeout(watchdog);
    silent.abort();
    if (!document.hidden) await pause(2000);
  }
}
