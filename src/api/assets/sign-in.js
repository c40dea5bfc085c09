// The access token, and the dialog that asks for it.

import { html } from "./dom.js";

const KEY = "rainmerge-token";

export const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

const tabs = new BroadcastChannel(KEY);

function forget() {
  sessionStorage.removeItem(KEY);
  location.reload();
}

// No tab may go on showing, or hearing of, what only an earlier token allowed.
tabs.onmessage = forget;
addEventListener("storage", ({ key }) => key === KEY && !sessionStorage.getItem(KEY) && location.reload());

/** In every tab. */
export function signOut() {
  localStorage.removeItem(KEY);
  tabs.postMessage(null);
  forget();
}

/** @type {Promise<void> | null} */
let asking = null;

/** Every request that is refused waits for the one dialog. */
export function signIn() {
  asking ??= new Promise((resume) => {
    const onsubmit = (/** @type {SubmitEvent & {target: HTMLFormElement}} */ event) => {
      event.preventDefault();
      const answers = new FormData(event.target);
      (answers.has("stay") ? sessionStorage : localStorage).removeItem(KEY);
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
      html(
        "label",
        {},
        html("input", { name: "stay", type: "checkbox", checked: Boolean(localStorage.getItem(KEY)) }),
        " Stay signed in on this computer",
      ),
      html("button", { class: "primary" }, "Sign in"),
    );
    const box = /** @type {HTMLDialogElement} */ (html("dialog", { id: "sign-in", "aria-label": "Sign in" }, form));
    box.onclose = () => box.isConnected && box.showModal();
    document.body.append(box);
    box.showModal();
  });
  return asking;
}
