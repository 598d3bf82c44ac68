#!/bin/sh
# The probe of Bitnami's ZooKeeper chart. As there, ruok must be in ZOO_4LW_COMMANDS_WHITELIST.
[ "$(echo ruok | nc -w "${ZOO_HC_TIMEOUT:-5}" 127.0.0.1 "${ZOO_PORT_NUMBER:-2181}")" = imok ]
