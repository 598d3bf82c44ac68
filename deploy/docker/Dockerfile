# From the root of the repository: docker build -f deploy/docker/Dockerfile -t znode-keeper .
ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/keeper
COPY . .
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE_IMAGE}
COPY --from=build /opt/keeper/package.json /opt/keeper/
COPY --from=build /opt/keeper/node_modules /opt/keeper/node_modules
COPY --from=build /opt/keeper/dist /opt/keeper/dist
COPY deploy/docker/single.xml /etc/keeper/keeper_config.xml
RUN ln -s /opt/keeper/dist/keeper/cli/main.js /usr/local/bin/keeper && install -d -o 1000 -g 1000 /var/lib/keeper

# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
# `keeper` and its subcommands look for keeper_config.xml in the working folder.
WORKDIR /etc/keeper
VOLUME /var/lib/keeper
# Clients, HTTP, Raft.
EXPOSE 2181 9182 9234
ENTRYPOINT ["keeper"]
