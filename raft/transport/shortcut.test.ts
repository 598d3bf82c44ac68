import { createRequire } from "node:module";
import { expect, onTestFinished, test, vi } from "vitest";
import { startServer, until } from "./testing/servers.js";

const require = createRequire(import.meta.url);
const { ClientDuplexStreamImpl } = require("@grpc/grpc-js/build/src/call.js");
const { StreamDecoder } = require("@grpc/grpc-js/build/src/stream-decoder.js");

test("the installed gRPC library lets both ends take the shortcut, and carries only the answers itself", async () => {
  const written = vi.spyOn(ClientDuplexStreamImpl.prototype, "_write");
  const decoded = vi.spyOn(StreamDecoder.prototype, "write");
  onTestFinished(() => void vi.restoreAllMocks());
  const [a, b] = [await startServer(1), await startServer(2)];
  a.dial(2, b.address);
  await a.reached(2);
  a.transport.send(2, "control", Buffer.from("question"));
  await until(() => expect(b.texts()).toEqual(["question"]));
  b.transport.send(1, "control", Buffer.from("answer"));
  await until(() => expect(a.texts()).toEqual(["answer"]));
  expect([written.mock.calls.length, decoded.mock.calls.length]).toEqual([0, 1]);
});
