// Starts Swagger UI on the service's own OpenAPI document.

// No validator: it would send the document's address to another host.
SwaggerUIBundle({ url: "v1/openapi.json", dom_id: "#reference", validatorUrl: null, defaultModelsExpandDepth: 0 });
