# From the root of the repository: docker build -f deploy/docker/Dockerfile -t znode-keeper .
ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/keeper
COPY . .
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE_IMAGE}
# The programs that operators' and charts' probes call, and the library for Kerberos. A base without apt brings its own.
ARG PACKAGES="wget netcat-openbsd procps libgssapi-krb5-2"
RUN if command -v apt-get; then \
      apt-get update && apt-get install -y --no-install-recommends $PACKAGES && rm -rf /var/lib/apt/lists/*; \
    fi
COPY --from=build /opt/keeper/package.json /opt/keeper/
COPY --from=build /opt/keeper/node_modules /opt/keeper/node_modules
COPY --from=build /opt/keeper/dist /opt/keeper/dist
COPY deploy/docker/single.xml /etc/keeper/keeper_config.xml
COPY deploy/docker/install.sh deploy/docker/bin /opt/keeper/bin/
RUN sh /opt/keeper/bin/install.sh
# Tells Keeper to look for the variables and folders of the images that it stands in for.
ENV KEEPER_IMAGE_ROOT=/
# Kerberos must write its replay cache. Charts with a read-only root mount /tmp, but not the usual /var/tmp.
ENV KRB5RCACHEDIR=/tmp

# A number, so that Kubernetes can tell that it is not root.
ARG RUN_AS=1000:1000
USER ${RUN_AS}
# `keeper` and its subcommands look for keeper_config.xml in the working folder.
WORKDIR /etc/keeper
# The last three are those of ZooKeeper's and ClickHouse Keeper's images. When Compose replaces a container, it keeps an
# unnamed volume only if the new image declares it too.
VOLUME /var/lib/keeper /data /datalog /var/lib/clickhouse
# Clients, HTTP, Raft, Prometheus.
EXPOSE 2181 9182 9234 9363
ENTRYPOINT ["/entrypoint.sh"]
