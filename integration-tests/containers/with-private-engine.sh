#!/usr/bin/env bash
# usage: with-private-engine.sh COMMAND...
# Builds the project's image in a throw-away Docker engine and runs COMMAND with DOCKER_HOST and KEEPER_IMAGE set.
# The engine has network, mount and process namespaces of its own: it pulls nothing, leaves the machine's firewall and
# any other engine alone, and ends with this script.
set -euo pipefail
cd "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin:/sbin

# Of the programs that every slim Debian image has, those that the Dockerfile and the tests' scripts run.
BASE_PROGRAMS=(sh bash env install ln cat cut grep head hostname mkdir sed tee)

# Stands in for node:24-slim once apt has run, which it cannot here: this machine's Node and npm, the programs and libraries of
# the Debian packages that the Dockerfile names, and an npm cache from which the build installs.
assemble_base_image() {
  local root=$1 source=$2 library libraries packages programs
  mkdir -p "$root"/{etc,root,seed,usr/bin,usr/lib,usr/local/bin,usr/local/lib/node_modules}
  install -d -m 1777 "$root/tmp"
  read -ra packages < <(sed -n 's/^ARG PACKAGES="\(.*\)"$/\1/p' deploy/docker/Dockerfile)
  dpkg --listfiles "${packages[@]}" >"$root/seed/files"
  mapfile -t programs < <(node -p process.execPath && type -P "${BASE_PROGRAMS[@]}" && grep -E '^(/usr)?/bin/.' "$root/seed/files")
  cp -L "${programs[@]}" "$root/usr/bin/"
  mapfile -t libraries < <(grep -E '/lib[^/]+\.so\.[0-9]+$' "$root/seed/files")
  { printf ' %s\n' "${libraries[@]}" && ldd "${programs[@]}" "${libraries[@]}"; } | grep -oP '^\s.*?\K/\S+' | sort -u | while read -r library; do
    install -D "$library" "$root$library"
    ln -f "$root$library" "$root/usr/lib/"
  done
  ln -s usr/bin "$root/bin"
  ln -s nc.openbsd "$root/usr/bin/nc"
  cp -r "$(dirname "$(dirname "$(realpath "$(command -v npm)")")")" "$root/usr/local/lib/node_modules/npm"
  ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  printf 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/tmp:/bin/sh\n' >"$root/etc/passwd"

  # This install is only for the cache that it fills.
  npm ci --prefix "$source" --cache "$root/root/.npm" --include=dev --ignore-scripts --no-audit --no-fund --loglevel error
  rm -r "$root/seed"
  printf 'offline=true\nregistry=%s\n' "$(npm config get registry)" >"$root/root/.npmrc"
}

run_with_engine() {
  local work=$1 attempt
  shift
  ip link set lo up
  # Hides the sockets of any other engine, which this one would otherwise adopt.
  mount -t tmpfs tmpfs /run
  echo '{}' >"$work/daemon.json"
  export DOCKER_HOST=unix://$work/docker.sock DOCKER_CONFIG=$work/client DOCKER_BUILDKIT=0 KEEPER_IMAGE=znode-keeper
  export TESTCONTAINERS_RYUK_DISABLED=true TESTCONTAINERS_HOST_OVERRIDE=127.0.0.1
  dockerd --host "$DOCKER_HOST" --config-file "$work/daemon.json" --pidfile "$work/docker.pid" \
    --data-root "$work/data" --exec-root "$work/exec" >"$work/dockerd.log" 2>&1 &
  engine=$!
  trap 'kill "$engine" && wait "$engine"' EXIT
  for ((attempt = 0; attempt < 300; attempt++)); do
    if docker version >/dev/null 2>&1 || ! kill -0 "$engine"; then break; fi
    sleep 0.2
  done
  docker version >/dev/null || { cat "$work/dockerd.log" >&2 && exit 1; }

  tar -C "$work/base" -c . | docker import - keeper-base
  docker build --network none --build-arg BASE_IMAGE=keeper-base -f "$work/source/deploy/docker/Dockerfile" \
    -t "$KEEPER_IMAGE" "$work/source"
  "$@"
}

if [[ ${1:-} == --inside ]]; then
  shift
  run_with_engine "$@"
  exit
fi

if ((EUID != 0)) || ! hash dockerd docker ip iptables unshare; then
  echo "The container tests need root, and Debian's docker.io, iproute2 and iptables. See docs/testing.md." >&2
  exit 1
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
node integration-tests/support/copy-checkout.js "$work/source"
assemble_base_image "$work/base" "$work/source"
unshare --net --mount --pid --fork --kill-child --mount-proc \
  bash integration-tests/containers/with-private-engine.sh --inside "$work" "$@"
