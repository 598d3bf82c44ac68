// Current ClickHouse, embedded, with one connection for each mix of its options. See ../clickhouse-options.test.ts.
import { createRequire } from "node:module";
import { join } from "node:path";

const [installation, dir, ...mixes] = process.argv.slice(2);
const { Session } = createRequire(join(installation, "/"))("chdb");
const session = new Session(join(dir, "data"), { connectionArgs: [`--config-file=${join(dir, "config.xml")}`] });

const query = (sql) => session.query(sql, "TSV").trim();
const report = (name, sql) => console.log(`${name}=${query(sql)}`);
const createMap = (name, path) =>
  query(`CREATE TABLE app.${name} (key UInt64, value String) ENGINE = KeeperMap('${path}') PRIMARY KEY key`);
const hashOf = (source) => `(SELECT sum(cityHash64(key, value)) FROM ${source})`;

query("CREATE DATABASE app ENGINE = Atomic");
query("SET opentelemetry_start_trace_probability = 1, opentelemetry_start_keeper_trace_probability = 1");

// Values of many lengths, half of which pack well, and one that spans two blocks.
const ROWS = `(SELECT number AS key, if(number = 0, repeat('large', 300000),
  substring(if(number % 2, repeat('a', 400), arrayStringConcat(arrayMap(n -> hex(sipHash128(n, number)), range(13)))), 1, number))
  AS value FROM numbers(300))`;
for (const mix of mixes) {
  createMap(mix, `${mix}:/${mix}/😀`);
  query(`INSERT INTO app.${mix} SELECT * FROM ${ROWS}`);
  report(mix, `SELECT ${hashOf(`app.${mix}`)} = ${hashOf(ROWS)}`);
}

createMap("large", "/large");
query("INSERT INTO app.large SELECT number, randomPrintableASCII(1000) FROM numbers(20000)");
report("large", "SELECT count(), sum(length(value)) FROM app.large");

createMap("limited", "limited:/limited");
try {
  query("INSERT INTO app.limited SELECT number, randomPrintableASCII(1000) FROM numbers(2000)");
} catch (error) {
  console.log(`refusal=${/Bad arguments|Connection loss|Session expired/.exec(error.message)}`);
}
query("INSERT INTO app.limited VALUES (1, 'fits')");
report("limited", "SELECT groupArray(value) FROM app.limited");

// ClickHouse's own zstd writer and its own hash, for the converter.
query(`INSERT INTO FUNCTION file('${dir}/files/snapshot_1.bin.zstd', RawBLOB) SELECT file('${dir}/unpacked')`);
report("hash", `SELECT toInt64(sipHash64(file('${dir}/unpacked')))`);
session.close();
