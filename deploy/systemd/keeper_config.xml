<!-- For /etc/keeper/keeper_config.xml. Set the host names, and give each machine its own server_id. -->
<clickhouse>
  <listen_host>0.0.0.0</listen_host>
  <prometheus><port>9363</port></prometheus>
  <keeper_server>
    <server_id>1</server_id>
    <tcp_port>2181</tcp_port>
    <storage_path>/var/lib/keeper</storage_path>
    <http_control><port>9182</port></http_control>
    <raft_configuration>
      <server><id>1</id><hostname>keeper-1.example</hostname><port>9234</port></server>
      <server><id>2</id><hostname>keeper-2.example</hostname><port>9234</port></server>
      <server><id>3</id><hostname>keeper-3.example</hostname><port>9234</port></server>
    </raft_configuration>
  </keeper_server>
</clickhouse>
