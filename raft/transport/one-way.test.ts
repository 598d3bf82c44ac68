import { expect, test } from "vitest";
import { rawStream } from "./testing/raw-stream.js";
import { startServer, until } from "./testing/servers.js";

test("a peer that cannot be dialled counts as connected for as long as its own streams last", async () => {
  const lookup = () => Promise.reject(Object.assign(new Error("unknown"), { code: "ENOTFOUND" }));
  const a = await startServer(1, { lookup });
  a.dial(2, { host: "keeper-2", port: 9234 });
  for (const text of ["first run", "second run"]) {
    await until(() => expect(a.events.at(-1)).toBe("down 2"));
    const b = await startServer(2);
    b.dial(1, a.address);
    await a.reached(2);
    expect(a.transport.send(2, "bulk", Buffer.from(text))).toBe(true);
    await until(() => expect(b.texts()).toEqual([text]));
    await b.transport.close();
  }
  expect(a.events.filter((event) => event === "up 2")).toHaveLength(2);
});

test("when such a peer replaces only its bulk stream, the possible loss is reported", async () => {
  const a = await startServer(2, { lookup: () => Promise.resolve([]) });
  a.dial(1, { host: "keeper-1", port: 9234 });
  for (const lane of ["control", "bulk"]) rawStream(a.address, { "keeper-lane": lane });
  await a.reached(1);
  a.events.length = 0;
  rawStream(a.address, { "keeper-lane": "bulk" });
  await until(() => expect(a.events).toEqual(["up 1"]));
});
