#!/usr/bin/env bash
# The campaigns that take too long for CI. `npm run soak` builds first.
set -euo pipefail
cd "$(dirname "$0")/.."

POWER_LOSS_STATES=1000 npx vitest run --project peers power-loss
FUZZ_RUNS=100000 npx vitest run --project unit raft/log/leveldb/fuzz
FUZZ_RUNS=20000 npx vitest run --project unit --testTimeout 3600000 keeper/config/zookeeper/zoo-cfg
FUZZ_RUNS=1000000 npx vitest run --project unit raft/transport/frame
FUZZ_RUNS=20000 npx vitest run --project unit --testTimeout 3600000 keeper/config/tls/stores
TLS_MATRIX=1 npx vitest run --project processes --project peers securing-peers java-tls
FUZZ_RUNS=200000 npx vitest run --project unit --testTimeout 3600000 config/jaas auth-to-local connections/sasl -t fuzz
SASL_MATRIX=1 DIFFERENTIAL_SEEDS=100 npx vitest run --project peers differential
FUZZ_RUNS=5000 npx vitest run --project unit --testTimeout 3600000 keeper/state/operations/fuzz
FUZZ_RUNS=100000 npx vitest run --project unit --testTimeout 3600000 keeper/state/quotas keeper/server/admin/audit
ZOOKEEPER_RELEASE=3.9 npx vitest run --project peers client-on-zookeeper
LOCK_ROUNDS=8 npx vitest run --project processes --testTimeout 600000 processes/client -t "one holder"
FUZZ_RUNS=100000 npx vitest run --project unit --testTimeout 3600000 admin/rcfg admin/control
MONITORING_SIZE=3 npx vitest run --project peers zookeeper-monitoring
FUZZ_RUNS=2000 npx vitest run --project unit --testTimeout 3600000 keeper/tools/converter/live
TAKEOVER_MATRIX=1 npx vitest run --project peers takeover
FUZZ_RUNS=20000 npx vitest run --project unit --testTimeout 3600000 protocol/compression clickhouse-framing converter/clickhouse
npm run -s search
npm run -s mistakes
npm run -s simulate -- --seeds 1..20000 --workers 2
