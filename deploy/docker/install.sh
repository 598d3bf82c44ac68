#!/bin/sh
# Gives the image the commands and folders of the images that it stands in for. The Dockerfile runs it once.
set -eu

link() {
  target=$1
  shift
  for path in "$@"; do
    install -d "${path%/*}/"
    ln -s "$target" "$path"
  done
}

bin=/opt/keeper/bin
bitnami=/opt/bitnami/scripts
link /opt/keeper/dist/keeper/cli/main.js /usr/local/bin/keeper /usr/local/bin/zookeeper \
  /usr/bin/clickhouse-keeper /usr/bin/clickhouse-keeper-client /usr/bin/clickhouse-keeper-converter
link $bin/entrypoint.sh /entrypoint.sh /docker-entrypoint.sh $bitnami/zookeeper/entrypoint.sh \
  $bitnami/clickhouse-keeper/entrypoint.sh
link $bin/run.sh /run.sh $bitnami/zookeeper/run.sh $bitnami/clickhouse-keeper/run.sh
link $bin/healthcheck.sh $bitnami/zookeeper/healthcheck.sh
for script in zkServer.sh zkCli.sh; do
  link $bin/$script /usr/local/bin/$script /opt/bitnami/zookeeper/bin/$script
done

install -d -o 1000 -g 1000 /var/lib/keeper
# Group 0 may write, as in Bitnami's images, whose containers run as any user.
install -d -o 1000 -g 0 -m 775 /data /datalog /bitnami/zookeeper /bitnami/zookeeper/data /bitnami/clickhouse-keeper \
  /var/lib/clickhouse /var/lib/clickhouse-keeper /var/log/clickhouse-keeper
