# docker build -t spanbridge .
# docker build -t spanbridge --build-arg FEATURES=kafka .
FROM rust:1-bookworm AS build
ARG FEATURES=""
WORKDIR /source
COPY . .
RUN cargo build --release --locked --features "$FEATURES"

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libssl3 zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner 65532 --group 65532 /data
COPY --from=build /source/target/release/spanbridge /usr/local/bin/
USER 65532:65532
VOLUME /data
ENV SPANBRIDGE_DATA=/data SPANBRIDGE_GRPC=0.0.0.0:4317 SPANBRIDGE_HTTP=0.0.0.0:4318
EXPOSE 4317 4318
ENTRYPOINT ["spanbridge"]
CMD ["serve"]
