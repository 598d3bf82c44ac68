#!/bin/sh
# usage: zkServer.sh start-foreground|status|version [ZOO_CFG]
set -eu
# Whoever calls this expects ZooKeeper's folders, even with no other variable set.
export ZOO_MY_ID="${ZOO_MY_ID:-1}"
if [ $# -gt 1 ]; then export KEEPER_CONFIG="$2"; fi

setting() {
  echo "$config" | sed -n "s|.*<$1>\(.*\)</$1>|\1|p" | head -n 1
}

case ${1:-} in
  start-foreground) exec zookeeper ;;
  version) exec keeper --version ;;
  status)
    config=$(keeper check-config --no-host-checks 2>/dev/null) || exec keeper check-config --no-host-checks
    host=$(setting listen_host)
    if [ "${host:-0.0.0.0}" = 0.0.0.0 ]; then host=127.0.0.1; fi
    if ! echo srvr | nc -w 5 "$host" "$(setting tcp_port)" | grep '^Mode: '; then
      echo "The server does not answer, or has no quorum."
      exit 1
    fi
    ;;
  *)
    echo "usage: zkServer.sh start-foreground|status|version [ZOO_CFG]" >&2
    exit 1
    ;;
esac
