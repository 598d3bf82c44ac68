#!/bin/sh
# The image's arguments are Keeper's, unless they name a program, as in `zkServer.sh start-foreground` or `bash`.
case ${1:--} in
  -*) ;;
  *) if command -v "$1" >/dev/null; then exec "$@"; fi ;;
esac
exec keeper "$@"
