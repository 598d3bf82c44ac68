/** How a burst of calls is put to each server. Every allowance for 3.8 against the 3.9 that Keeper follows is here. */
import { type Client, MultiError, op, type Part, type RequestError } from "../../../keeper/client/index.js";
import { WatchType } from "../../../keeper/client/index.js";
import { ErrorCode, OpCode } from "../../../keeper/protocol/codes.js";
import { type Call, operationOf, partsOf } from "./script.js";

export interface Outcome {
  readonly error: number;
  readonly value?: unknown;
  readonly zxid?: number;
}

/** Calls `record` for each call in turn, at the place of its reply among the connection's events. */
export type Dialect = (
  client: Client,
  calls: readonly Call[],
  record: (call: Call, outcome: Outcome) => void,
) => Promise<void>;

function submit(client: Client, call: Call, onOutcome: (outcome: Outcome) => void = () => undefined): Promise<Outcome> {
  const operation = operationOf(call);
  return new Promise((resolve, reject) =>
    client.submit(operation, (error, body, zxid) => {
      let value: unknown;
      try {
        if (client.closeReason) throw new Error(`${JSON.stringify(call)}: ${client.closeReason.message}`);
        if (error === ErrorCode.Ok) value = operation.read(body, operation.opcode);
      } catch (failure) {
        if (!(failure instanceof MultiError)) return reject(failure);
        value = { rolledBack: failure.codes };
      }
      if (body.remaining > 0) return reject(new Error(`${JSON.stringify(call)}: ${body.remaining} bytes too many`));
      onOutcome({ error, value, zxid });
      resolve({ error, value, zxid });
    }),
  );
}

/** Inside a multi, 3.8.0 answers a create2 as a plain create. Later versions keep its type and add the Stat. */
function withoutCreate2Stats(call: Call, outcome: Outcome): Outcome {
  if (call.name !== "multi" || !Array.isArray(outcome.value)) return outcome;
  const value = (outcome.value as Part[]).map((part, index) => {
    if (partsOf(call)?.[index].name !== "create2") return part;
    return { ...part, value: (part.value as { path: string }).path };
  });
  return { ...outcome, value };
}

function withCreate2Types(call: Call, outcome: Outcome): Outcome {
  if (call.name !== "multi" || !Array.isArray(outcome.value)) return outcome;
  const value = (outcome.value as Part[]).map((part, index) =>
    partsOf(call)?.[index].name === "create2" ? { ...part, type: OpCode.Create2 } : part,
  );
  return { ...outcome, value };
}

const errorOf = (request: Promise<unknown>): Promise<number> =>
  request.then(
    () => ErrorCode.Ok,
    (error: RequestError) => (error.code === ErrorCode.ConnectionLoss ? Promise.reject(error) : error.code),
  );

/** Keeper, as it is held against 3.9. */
export const exact: Dialect = async (client, calls, record) => {
  await Promise.all(calls.map((call) => submit(client, call, (outcome) => record(call, outcome))));
};

/** One call at a time: 3.9.4 checks a write that is pipelined behind a setACL against the old ACL. */
export const zooKeeper39: Dialect = async (client, calls, record) => {
  for (const call of calls) await exact(client, [call], record);
};

/** Keeper, as it is held against 3.8. */
export const pipelined: Dialect = async (client, calls, record) => {
  await Promise.all(
    calls.map((call) => submit(client, call, (outcome) => record(call, withoutCreate2Stats(call, outcome)))),
  );
};

/** One call at a time: 3.8.0 checks a write that is pipelined behind a setACL against the old ACL. */
export const zooKeeper38: Dialect = async (client, calls, record) => {
  let removal: number = ErrorCode.Ok;
  for (const call of calls) {
    const path = call.args[0] as string;
    if (call.name === "stat" && (await errorOf(client.getData(path))) === ErrorCode.NoAuth) {
      // Since 3.8.4 and 3.9.2, exists needs READ, as getData always has.
      record(call, { error: ErrorCode.NoAuth });
    } else if (call.name === "checkWatches") {
      // 3.8 says yes if any connection watches the path. Its answer to the removal that follows is the true one.
      // It lacks the types for lasting watches, but a session here has one kind, so "any" means the same.
      removal = await errorOf(client.send(op.removeWatches(path, Math.min(call.args[1] as number, WatchType.Any))));
      record(call, { error: removal });
    } else if (call.name === "removeWatches") {
      record(call, { error: removal });
    } else {
      await submit(client, call, (outcome) => record(call, withCreate2Types(call, withoutCreate2Stats(call, outcome))));
    }
  }
};
