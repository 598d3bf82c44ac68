#!/bin/sh
# Bitnami's charts start the server through this script, and their probes may look for a process named zookeeper.
exec zookeeper "$@"
