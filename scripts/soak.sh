#!/usr/bin/env bash
# usage: npm run soak [GROUP...]
# The campaigns that take too long for CI: those of the named groups, or all of them.
set -euo pipefail
cd "$(dirname "$0")/.."

ALL_GROUPS=(slow parsers state storage peers migration raft)
IN_ENGINE=(bash integration-tests/containers/with-private-engine.sh)
failed=()

# campaign [VARIABLE=VALUE...] COMMAND...
# A failed campaign does not stop the others, which may have hours to run.
campaign() {
  echo "=== $*"
  env "$@" || failed+=("$*")
}

# fuzz RUNS FILTER...
fuzz() {
  campaign FUZZ_RUNS="$1" npx vitest run --project unit --testTimeout 3600000 "${@:2}"
}

# The tests with the tag "slow", which the other commands leave out.
soak_slow() {
  campaign npx vitest run --tags-filter=slow --project processes --project peers --project packages
  campaign "${IN_ENGINE[@]}" npx vitest run --tags-filter=slow --project containers
}

# Random and damaged input for all that reads a file, a frame or a command.
soak_parsers() {
  fuzz 1000000 raft/transport/frame
  fuzz 20000 protocol/compression clickhouse-framing
  fuzz 20000 keeper/config/zookeeper/zoo-cfg
  fuzz 20000 keeper/config/tls/stores
  fuzz 200000 config/jaas auth-to-local connections/sasl -t fuzz
  fuzz 100000 admin/rcfg admin/control shell/subtree-file
  fuzz 100000 admin/cluster shell/acl-commands -t fuzz
  fuzz 100000 archive/fuzz tools/archive/restore
}

# Random requests against the state machine, and what is derived from them.
soak_state() {
  fuzz 5000 keeper/state/operations/fuzz keeper/tools/history
  fuzz 100000 keeper/state/quotas keeper/server/admin/audit
}

# Damaged files, power cuts at many more moments, and an archive through every kind of outage.
soak_storage() {
  fuzz 100000 raft/log/leveldb/fuzz
  campaign POWER_LOSS_STATES=1000 npx vitest run --project peers power-loss
  fuzz 5000 archive/log-shipper archive/upkeep
  campaign ARCHIVE_OUTAGES=1 npx vitest run --project peers peers/archive
}

# Real servers and clients, in all the setups and releases of which CI runs one.
soak_peers() {
  campaign TLS_MATRIX=1 npx vitest run --project processes --project peers securing-peers java-tls
  campaign SASL_MATRIX=1 DIFFERENTIAL_SEEDS=100 npx vitest run --project peers differential
  campaign ZOOKEEPER_RELEASE=3.9 npx vitest run --project peers client-on-zookeeper
  campaign LOCK_ROUNDS=8 npx vitest run --project processes --testTimeout 600000 processes/client -t "one holder"
  campaign MONITORING_SIZE=3 npx vitest run --project peers zookeeper-monitoring
}

# Converting the data of ZooKeeper and ClickHouse Keeper, and taking over from them through every mishap.
soak_migration() {
  fuzz 2000 keeper/tools/converter/live
  fuzz 20000 converter/clickhouse
  campaign TAKEOVER_MATRIX=1 npx vitest run --project peers takeover
  campaign TAKEOVER_MATRIX=1 npm run -s test:containers -- takeover
}

# The whole search, the planted mistakes, and many more seeds of the simulator.
soak_raft() {
  campaign npm run -s search
  campaign npm run -s mistakes
  campaign npm run -s simulate -- --seeds 1..20000 --workers 2
}

(($#)) || set -- "${ALL_GROUPS[@]}"
for group; do
  if ! declare -F "soak_$group" >/dev/null; then
    echo "There is no group \"$group\". The groups are: ${ALL_GROUPS[*]}" >&2
    exit 2
  fi
done
for group; do "soak_$group"; done

if ((${#failed[@]})); then
  printf 'Failed: %s\n' "${failed[@]}"
  exit 1
fi
echo "Every campaign passed in $SECONDS s."
