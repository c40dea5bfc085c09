FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo install --locked --path . --root /out

FROM debian:bookworm-slim
# Debian drops old versions from its archive, so a pinned package would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl libssl3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home rainmerge \
    && install -d -o rainmerge -g rainmerge /var/lib/rainmerge
COPY --from=build /out/bin/rainmerge /usr/local/bin/
USER 10001:10001
WORKDIR /var/lib/rainmerge
VOLUME /var/lib/rainmerge
# On this address the service starts only with tokens, or with RAINMERGE_ALLOW_ANONYMOUS=true.
ENV RAINMERGE_LISTEN=0.0.0.0:8080 RAINMERGE_DATA_DIR=/var/lib/rainmerge
EXPOSE 8080
HEALTHCHECK CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["rainmerge"]
CMD ["serve"]
