// Current ClickHouse, embedded, across the death of the leader. See runThroughFailover in ../failover.ts.
import { once } from "node:events";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const [installation, dir] = process.argv.slice(2);
const { Session } = createRequire(join(installation, "/"))("chdb");
const session = new Session(join(dir, "data"), { connectionArgs: [`--config-file=${join(dir, "config.xml")}`] });

const query = (sql) => session.query(sql, "TSV").trim();
const report = (name, sql) => console.log(`${name}=${query(sql)}`);

/** ClickHouse opens a new session after it loses one, and the query that noticed the loss may fail. */
async function untilAccepted(sql) {
  for (let attempt = 1; ; attempt++) {
    try {
      return query(sql);
    } catch (error) {
      if (attempt === 100) throw error;
      await sleep(200);
    }
  }
}

let rows = 0;
const serials = [];
async function work() {
  await untilAccepted(`INSERT INTO app.map SELECT ${rows} + number, 'first' FROM numbers(5)`);
  rows += 5;
  serials.push(Number(await untilAccepted("SELECT generateSerialID('orders')")));
  await sleep(10);
}

query("CREATE DATABASE app ENGINE = Atomic");
query("CREATE TABLE app.map (key UInt64, value String) ENGINE = KeeperMap('/map') PRIMARY KEY key");
while (rows < 25) await work();

console.log("midway");
let replaced = false;
once(process.stdin, "data").then(() => (replaced = true));
while (!replaced) await work();
for (let round = 0; round < 5; round++) await work();

console.log(`serialsRise=${serials.every((serial, at) => at === 0 || serial > serials[at - 1])}`);
report("missingRows", `SELECT ${rows} - count() FROM app.map`);
query("ALTER TABLE app.map UPDATE value = 'second' WHERE key = 1");
query("DELETE FROM app.map WHERE key > 2");
report("rows", "SELECT groupArray(value) FROM (SELECT value FROM app.map WHERE key IN (0, 1, 3, 99999) ORDER BY key)");
query("CREATE TABLE app.events (id UInt64) ENGINE = ReplicatedMergeTree('/events', 'one') ORDER BY id");
query("DROP TABLE app.events SYNC");
query("DROP TABLE app.map SYNC");
session.close();
