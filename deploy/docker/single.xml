<!-- The image's own configuration: one server. Mount another file over /etc/keeper/keeper_config.xml for a cluster. -->
<clickhouse>
  <listen_host>0.0.0.0</listen_host>
  <prometheus><port>9363</port></prometheus>
  <keeper_server>
    <server_id>1</server_id>
    <tcp_port>2181</tcp_port>
    <storage_path>/var/lib/keeper</storage_path>
    <http_control><port>9182</port></http_control>
    <raft_configuration>
      <server><id>1</id><hostname>127.0.0.1</hostname><port>9234</port></server>
    </raft_configuration>
  </keeper_server>
</clickhouse>
