import { defineConfig } from "vitest/config";

const TAGS = [{ name: "slow", description: "A long story or a variant, which only the soak runs" }];

/** A worker runs one file after another, since loading the harness anew would cost each file half a second. */
const project = (name, include, options) => ({ test: { name, include, isolate: false, tags: TAGS, ...options } });

/** The tests of what rests on Node itself: TLS, HTTP/2, streams, signals, zlib, text decoding and the native addon. */
const RUNTIME_TESTS = [
  "keeper/{client,config/document,config/tls,platform,server/admin/http,state/access}/**/*.test.ts",
  "{raft/transport,snapshot}/**/!(silence).test.ts",
  "integration-tests/processes/{host,stored-data,tls}.test.ts",
];

const UNIT_TESTS = [
  "{keeper,raft,snapshot,fourletter}/**/*.test.ts",
  "integration-tests/{simulator,search,mistakes}/**/*.test.ts",
];

export default defineConfig({
  test: {
    // Tests with real servers mostly wait, so it takes this many to keep two cores busy.
    maxWorkers: 4,
    tags: TAGS,
    projects: [
      project("unit", UNIT_TESTS, { testTimeout: 60_000, hookTimeout: 60_000 }),
      project("processes", ["integration-tests/processes/**/*.test.ts"], { testTimeout: 90_000, hookTimeout: 60_000 }),
      project("runtime", RUNTIME_TESTS, { testTimeout: 90_000, hookTimeout: 60_000, maxWorkers: 2 }),
      project("peers", ["integration-tests/peers/**/*.test.ts"], { testTimeout: 240_000, hookTimeout: 120_000 }),
      project("packages", ["integration-tests/packages/**/*.test.ts"], { testTimeout: 300_000, hookTimeout: 120_000 }),
      project("containers", ["integration-tests/containers/**/*.test.ts"], {
        testTimeout: 180_000,
        fileParallelism: false,
        hookTimeout: 240_000,
      }),
    ],
  },
});
