import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import type { ObjectStore } from "../object-store.js";
import { collect } from "./fakes.js";

/** `open` gives an empty store each time. */
export function testStore(open: () => ObjectStore | Promise<ObjectStore>): void {
  test("lists in order, from a key and up to a limit, and removes", async () => {
    const store = await open();
    expect([await store.list(""), await store.folders("v1/")]).toEqual([[], []]);
    const keys = ["v1/a/1/9", "v1/a/2/0", "v1/a/2/5", "v1/a/3/0", "v1/ab/1"];
    for (const key of keys.toReversed()) await store.put(key, [Buffer.from(key)]);
    expect(await store.list("v1/")).toEqual(keys);
    expect(await store.list("v1/a/", "v1/a/2/0")).toEqual(keys.slice(2, 4));
    expect(await store.list("v1/a/", "v1/a/2/", 2)).toEqual(keys.slice(1, 3));
    expect([await store.folders(""), await store.folders("v1/")]).toEqual([["v1"], ["a", "ab"]]);
    await store.remove(["v1/ab/1", "v1/never"]);
    await store.remove([]);
    expect(await store.folders("v1/")).toEqual(["a"]);
  });

  test("gives back a large object, and keeps nothing of one whose source fails", async () => {
    const store = await open();
    const pieces = Array(6).fill(randomBytes(3_000_001));
    expect(await store.put("large", pieces)).toBe(18_000_006);
    expect(Buffer.concat(await collect(store.get("large"))).equals(Buffer.concat(pieces))).toBe(true);
    const failing = function* () {
      yield* pieces;
      throw new Error("the source broke");
    };
    await expect(store.put("broken", failing())).rejects.toThrow("the source broke");
    expect(await store.list("")).toEqual(["large"]);
  });
}
