# From the root of a checkout: docker build -f deploy/container/Dockerfile -t cdni-router .

# The image that compiles the programs. It needs cargo and a C compiler.
ARG BUILD_BASE=rust:1-bookworm
# The image that they run in. It needs apt, and a glibc that is no older than that of BUILD_BASE.
ARG BASE=debian:bookworm-slim

FROM ${BUILD_BASE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p cdni-router -p cdni-loadgen

FROM ${BASE}
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
# A volume that is mounted here takes this owner, so it can serve as `state-dir`.
RUN install --directory --owner 65532 --group 65532 /var/lib/cdni-router
COPY --from=build /src/target/release/cdni-router /src/target/release/cdni-loadgen /usr/bin/
USER 65532:65532
ENTRYPOINT ["/usr/bin/cdni-router"]
CMD ["run", "-c", "/etc/cdni-router/router.toml"]
