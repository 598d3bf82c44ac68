#!/bin/sh
# usage: zkCli.sh [-server HOST:PORT] [COMMAND...]
# Opens Keeper's shell, which has its own commands and output. It suits probes such as `zkCli.sh ls /`.
server=localhost:2181
if [ "${1:-}" = -server ]; then
  server=$2
  shift 2
fi
if [ $# -eq 0 ]; then exec keeper client --host "$server"; fi
exec keeper client --host "$server" --query "$*"
