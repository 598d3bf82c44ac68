/** `/api/v1/storage`: single znodes, by ordinary requests of a session that has no identity. */
import { CreateMode, ErrorCode, OpCode, Permission } from "../../../../protocol/codes.js";
import type { Reader } from "../../../../protocol/reader.js";
import { readStat } from "../../../../protocol/stat.js";
import type { Writer } from "../../../../protocol/writer.js";
import { errorName, type LocalReply, type LocalSession } from "../../local-session.js";
import { type Reply, textReply } from "../reply.js";

export const MAX_VALUE_BYTES = 8 * 1024 * 1024;
const MAX_CHILDREN = 100_000;
const METHODS = "GET, HEAD, POST, PUT, DELETE";

const STATUSES = new Map<number, number>([
  [ErrorCode.NoNode, 404],
  [ErrorCode.NodeExists, 409],
  [ErrorCode.BadVersion, 409],
]);

interface Call {
  readonly method: string;
  readonly encodedPath: string;
  readonly query: URLSearchParams;
  readonly session: LocalSession;
}

/** Sends a request whose body starts with the path. */
type Send = (opcode: number, writeRest: (body: Writer) => void) => Promise<LocalReply>;

const noWatch = (body: Writer): void => void body.bool(false);
const tooLarge = (): Reply => textReply(500, `The answer is over ${MAX_VALUE_BYTES} bytes.`);

function replyTo({ error, body }: LocalReply, onSuccess: (body: Reader) => Reply): Reply {
  if (error !== ErrorCode.Ok) return textReply(STATUSES.get(error) ?? 500, `The request failed: ${errorName(error)}.`);
  return body.remaining > MAX_VALUE_BYTES + 1024 ? tooLarge() : onSuccess(body);
}

function bytesReply(body: Buffer | string): Reply {
  return { status: 200, type: "application/octet-stream", body };
}

function childrenReply(body: Reader): Reply {
  const count = body.int();
  if (count > MAX_CHILDREN) return textReply(500, `The znode has over ${MAX_CHILDREN} children.`);
  const names = Array.from({ length: count }, () => body.string());
  // JSON.stringify cannot write the owner, which needs all of its 64 bits.
  const stat = Object.entries(readStat(body)).map(([name, value]) => `"${name}":${value}`);
  const text = `{"child_node_names":${JSON.stringify(names)},"stat":{${stat.join(",")}}}`;
  return { status: 200, type: "application/json", body: text };
}

async function create(send: Send, path: string, value: Buffer): Promise<Reply> {
  const reply = await send(OpCode.Create, (body) =>
    body.buffer(value).int(1).int(Permission.All).string("world").string("anyone").int(CreateMode.Persistent),
  );
  return replyTo(reply, () =>
    textReply(201, "Created", { Location: path.split("/").map(encodeURIComponent).join("/") }),
  );
}

async function change(send: Send, { method, query }: Call, value: Buffer): Promise<Reply> {
  const text = query.get("version") ?? "";
  const version = Number(text);
  if (!/^(-1|\d{1,10})$/.test(text) || version >= 2 ** 31) {
    return textReply(400, "The parameter version must be the znode's version, or -1 for any.");
  }
  if (method === "PUT") {
    return replyTo(await send(OpCode.SetData, (body) => body.buffer(value).int(version)), () => textReply(200, "OK"));
  }
  return replyTo(await send(OpCode.Delete, (body) => body.int(version)), () => ({ ...bytesReply(""), status: 204 }));
}

export async function storageReply(call: Call, value: Buffer): Promise<Reply> {
  let path: string;
  try {
    path = decodeURIComponent(call.encodedPath) || "/";
  } catch {
    return textReply(400, "The path is not percent-encoded UTF-8.");
  }
  const send: Send = (opcode, writeRest) => call.session.send(opcode, (body) => writeRest(body.string(path)));
  switch (call.method) {
    case "GET":
      if (call.query.get("children") === "true")
        return replyTo(await send(OpCode.GetChildren2, noWatch), childrenReply);
      return replyTo(await send(OpCode.GetData, noWatch), (body) => bytesReply(body.buffer() ?? ""));
    case "HEAD":
      return replyTo(await send(OpCode.Exists, noWatch), () => bytesReply(""));
    case "POST":
      return create(send, path, value);
    case "PUT":
    case "DELETE":
      return change(send, call, value);
    default:
      return textReply(405, `Use one of ${METHODS}.`, { Allow: METHODS });
  }
}
