<!-- Shared by the three servers of compose.yaml. -->
<clickhouse>
  <listen_host>0.0.0.0</listen_host>
  <interserver_listen_host>0.0.0.0</interserver_listen_host>
  <prometheus><port>9363</port></prometheus>
  <keeper_server>
    <server_id from_env="KEEPER_SERVER_ID"/>
    <tcp_port>2181</tcp_port>
    <storage_path>/var/lib/keeper</storage_path>
    <http_control><port>9182</port></http_control>
    <raft_configuration>
      <server><id>1</id><hostname>keeper-1</hostname><port>9234</port></server>
      <server><id>2</id><hostname>keeper-2</hostname><port>9234</port></server>
      <server><id>3</id><hostname>keeper-3</hostname><port>9234</port></server>
    </raft_configuration>
  </keeper_server>
</clickhouse>
