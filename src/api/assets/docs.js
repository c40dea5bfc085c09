// Starts Swagger UI on the service's own OpenAPI document, with the dashboard's token.

import { download, request } from "./client.js";
import { token } from "./sign-in.js";

/** @param {{headers: Record<string, string>}} outgoing */
function withToken(outgoing) {
  if (token()) outgoing.headers.Authorization ??= `Bearer ${token()}`;
  return outgoing;
}

// It asks for a token, where one is needed.
await request("v1/openapi.json");

// No validator: it would send the document's address to another host. The curl command that is shown has no token.
SwaggerUIBundle({
  url: "v1/openapi.json",
  dom_id: "#reference",
  validatorUrl: null,
  defaultModelsExpandDepth: 0,
  requestInterceptor: withToken,
  showMutatedRequest: false,
});

for (const link of document.querySelectorAll("nav a[href$='.json']")) {
  link.addEventListener("click", (event) => {
    if (!token()) return;
    event.preventDefault();
    download(link.getAttribute("href") ?? "");
  });
}
