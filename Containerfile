# podman build -t lspoam .
# podman run --network host --cap-add NET_RAW,NET_ADMIN,BPF,PERFMON,SYS_NICE -v /etc/lspoam:/etc/lspoam:ro -v lspoam:/var/lib/lspoam lspoam
# The kernel engine, block and direct loss also need a seccomp profile that allows bpf: see docs/operating.md.
# Podman finds "golang" only if registries.conf has a registry to search.
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /lspoam ./cmd/lspoam

FROM scratch
COPY --from=build /lspoam /usr/bin/lspoam
ENTRYPOINT ["/usr/bin/lspoam"]
CMD ["daemon", "-c", "/etc/lspoam/lspoam.yaml"]
