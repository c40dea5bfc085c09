// The access token, and the dialog that asks for it.

import { html } from "./dom.js";

const KEY = "rainmerge-token";

export const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function signOut() {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  location.reload();
}

/** @type {Promise<void> | null} */
let asking = null;

/** Every request that is refused waits for the one dialog. */
export function signIn() {
  asking ??= new Promise((resume) => {
    const onsubmit = (/** @type {SubmitEvent & {target: HTMLFormElement}} */ event) => {
      event.preventDefault();
      const answers = new FormData(event.target);
      sessionStorage.removeItem(KEY);
      (answers.has("stay") ? localStorage : sessionStorage).setItem(KEY, String(answers.get("token")).trim());
      asking = null;
      box.remove();
      resume();
    };
    const secret = {
      name: "token",
      type: "password",
      autocomplete: "current-password",
      pattern: "\\s*[!-~]+\\s*",
      required: true,
    };
    const form = html(
      "form",
      { onsubmit },
      html("h2", {}, "Sign in"),
      html("p", {}, token() ? "That token was not accepted." : "This service needs a token."),
      html("label", {}, "Access token", html("input", secret)),
      html("label", {}, html("input", { name: "stay", type: "checkbox" }), " Stay signed in on this computer"),
      html("button", { class: "primary" }, "Sign in"),
    );
    const box = /** @type {HTMLDialogElement} */ (html("dialog", { id: "sign-in", "aria-label": "Sign in" }, form));
    box.onclose = () => box.isConnected && box.showModal();
    document.body.append(box);
    box.showModal();
  });
  return asking;
}
