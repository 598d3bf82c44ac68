import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Identity, NewAcls, Session, State } from "../../state/contract.js";
import {
  authenticate,
  hasRoom,
  isOperator,
  mergeIdentities,
  type Outcome,
  requestKind,
  type Steps,
  WRITE_VERSIONS,
  writeIdentities,
  type WriteRules,
} from "../../state/index.js";
import { WriteRule } from "../../state/write-rules.js";
import type { ReplicaSettings } from "../../config/replica-settings.js";
import type { Budgets } from "../budgets/budgets.js";
import type { HeapBudget, Reservation } from "../budgets/heap-budget.js";

export const Handling = {
  /** Answered from this server's state. */
  Read: 0,
  /** The same, but only after the leader has confirmed that this state is current. */
  ConfirmedRead: 1,
  /** Goes through the log. */
  Write: 2,
  /** Answered with `error` and no body: a ping, or a refusal. */
  Settled: 3,
} as const;
export type Handling = (typeof Handling)[keyof typeof Handling];

export class Request {
  /** The upper half of a 64-bit xid. */
  xidHigh = 0;
  xid = 0;
  opcode = 0;
  /** The body is `bytes[start, end)`. */
  bytes: Buffer;
  start: number;
  end: number;
  readonly receivedAtMs: number;
  handling: Handling = Handling.Read;
  error: ErrorCode = ErrorCode.Ok;
  /** The connection ends with the reply. */
  isLast = false;
  /** For a write, its number in the session; for a confirmed read, the round that it waits for. */
  ticket = 0;
  rules: WriteRules = 0;
  /** Heap that is kept for the write until it is answered. */
  reservation: Reservation | undefined = undefined;
  /** What is left of deciding whether a long multi is refused. */
  screening: Steps | undefined = undefined;
  /** A read that has been found to need more than one slice of work. */
  isLong = false;
  /** The body of the reply to a SASL request, which is sent even with an error. */
  saslToken: Buffer | null | undefined = undefined;
  next: Request | undefined = undefined;

  constructor(bytes: Buffer, start: number, end: number, receivedAtMs: number) {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.receivedAtMs = receivedAtMs;
  }
}

export interface Circumstances {
  readonly settings: ReplicaSettings;
  readonly state: State;
  readonly shortOfMemory: boolean;
  readonly clusterVersion: number;
  readonly budgets: Budgets;
  /** Set for a local session of read-only mode. */
  readonly readOnly?: boolean;
}

const reader = new Reader();
const bodyOf = (request: Request): Reader => reader.reset(request.bytes, request.start, request.end);

/** Decides how a request is handled. All that depends on this one server happens here, before the log. */
export function classify(request: Request, session: Session, circumstances: Circumstances): void {
  const { settings } = circumstances;
  const kind = requestKind(request.opcode);
  request.rules = settings.writeRules;
  const required = settings.authentication?.requiredSchemes;
  if (required !== undefined && !mayBeServed(request, session, required)) {
    request.isLast = true;
    return settle(request, ErrorCode.AuthenticationRequired);
  }
  if (circumstances.readOnly && needsQuorum(request.opcode)) return settle(request, ErrorCode.NotReadOnly);
  if (kind === undefined) return classifySessionRequest(request, session, circumstances);
  if (kind === "read") request.handling = settings.quorumReads ? Handling.ConfirmedRead : Handling.Read;
  else if (!isKnownToAll(request.opcode, circumstances)) return settle(request, ErrorCode.Unimplemented);
  else request.handling = Handling.Write;
  const refusal = screenReconfig(request, session, circumstances) || screen(request, session, circumstances);
  if (typeof refusal !== "number") request.screening = refusal;
  else if (refusal !== ErrorCode.Ok) settle(request, refusal);
}

function mayBeServed({ opcode }: Request, session: Session, requiredSchemes: readonly string[]): boolean {
  if (opcode === OpCode.Auth || opcode === OpCode.Sasl) return true;
  return identitiesOf(session).some((identity) => requiredSchemes.includes(identity.scheme) || isOperator(identity));
}

function screenReconfig(request: Request, session: Session, { settings, clusterVersion }: Circumstances): ErrorCode {
  if (request.opcode !== OpCode.Reconfig) return ErrorCode.Ok;
  if (!settings.allowReconfig) return ErrorCode.ReconfigDisabled;
  if (!settings.guardReconfig) return ErrorCode.Ok;
  request.rules |= WriteRule.GuardReconfig;
  // At version 1 the log cannot carry the rule, so only a superuser, who would pass it, gets that far.
  const isSafe = clusterVersion > 1 || identitiesOf(session).some(({ scheme }) => scheme === "super");
  return isSafe ? ErrorCode.Ok : ErrorCode.NoAuth;
}

function needsQuorum(opcode: number): boolean {
  return requestKind(opcode) === "write" || opcode === OpCode.Sync;
}

function isKnownToAll(writeOpcode: number, { clusterVersion }: Circumstances): boolean {
  return (WRITE_VERSIONS.get(writeOpcode) ?? Infinity) <= clusterVersion;
}

/** Does one more slice of the request's screening. */
export function screenFurther(request: Request): void {
  const step = request.screening?.next();
  if (!step?.done) return;
  request.screening = undefined;
  if (step.value !== ErrorCode.Ok) settle(request, step.value);
}

/** The error with which this server refuses the request, if any. */
function screen(request: Request, session: Session, circumstances: Circumstances): Outcome {
  const { state, settings, shortOfMemory, budgets } = circumstances;
  const isWrite = request.handling === Handling.Write;
  if (isWrite && !budgets.admitsWrite(request.end - request.start)) return ErrorCode.OutOfMemory;
  const refusesGrowth = shortOfMemory && isWrite;
  const refusal = state.screen(request.opcode, bodyOf(request), settings.featureFlags, refusesGrowth);
  if (typeof refusal !== "number") return restOfScreening(refusal, request, session, circumstances);
  return refusal || screenAcls(request, session, circumstances);
}

function* restOfScreening(steps: Steps, request: Request, session: Session, circumstances: Circumstances): Steps {
  const refusal = (yield* steps) || screenAcls(request, session, circumstances);
  return typeof refusal === "number" ? refusal : yield* refusal;
}

function screenAcls(request: Request, session: Session, { state, budgets: { heap } }: Circumstances): Outcome {
  if (request.handling !== Handling.Write || request.opcode === OpCode.SetData) return ErrorCode.Ok;
  const added = state.newAcls(request.opcode, bodyOf(request), identitiesOf(session), heap);
  return added !== undefined && "next" in added ? restOfAcls(added, request, heap) : reserveAcls(added, request, heap);
}

function* restOfAcls(steps: Steps<NewAcls | undefined>, request: Request, heap: HeapBudget): Steps {
  return reserveAcls(yield* steps, request, heap);
}

function reserveAcls(added: NewAcls | undefined, request: Request, heap: HeapBudget): ErrorCode {
  if (added === undefined) return ErrorCode.Ok;
  request.reservation = heap.reserveAcls(added);
  return request.reservation === undefined ? ErrorCode.InvalidAcl : ErrorCode.Ok;
}

function classifySessionRequest(request: Request, session: Session, circumstances: Circumstances): void {
  switch (request.opcode) {
    case OpCode.Ping:
    case OpCode.Sasl: // The connection's Login decides the rest.
      return settle(request, ErrorCode.Ok);
    case OpCode.Sync:
      request.handling = Handling.ConfirmedRead;
      return;
    case OpCode.Close:
      request.handling = Handling.Write;
      request.end = request.start;
      request.isLast = true;
      return;
    case OpCode.Auth:
      return classifyAuth(request, session, circumstances);
    default:
      request.isLast = true;
      return settle(request, ErrorCode.Unimplemented);
  }
}

/**
 * The identities that a connection has proved, including those that have not yet reached its session through the log.
 */
const proved = new WeakMap<Session, { readonly generation: number; readonly identities: readonly Identity[] }>();

function identitiesOf(session: Session): readonly Identity[] {
  const earlier = proved.get(session);
  return earlier?.generation === session.generation ? earlier.identities : session.identities;
}

/**
 * Turns the request into an auth write that holds only the identities that it has proved, so that no password reaches
 * the log. Returns false if the session has no room for them.
 */
export function addIdentities(
  request: Request,
  session: Session,
  added: readonly Identity[],
  circumstances: Circumstances,
): boolean {
  const held = identitiesOf(session);
  request.reservation = hasRoom(held, added) ? circumstances.budgets.heap.reserveIdentities(held, added) : undefined;
  if (request.reservation === undefined) return false;
  proved.set(session, { generation: session.generation, identities: mergeIdentities(held, added) });
  const writer = new Writer();
  writeIdentities(writer, added);
  Object.assign(request, {
    opcode: OpCode.Auth,
    bytes: writer.bytes,
    start: 0,
    end: writer.length,
    handling: Handling.Write,
  });
  return true;
}

function classifyAuth(request: Request, session: Session, circumstances: Circumstances): void {
  const { superdigest, authentication } = circumstances.settings;
  try {
    const body = bodyOf(request);
    body.int();
    const scheme = body.string() ?? "";
    const added = authenticate(
      scheme,
      body.buffer(),
      superdigest,
      identitiesOf(session),
      authentication?.digestAlgorithm,
    );
    if (added !== undefined && addIdentities(request, session, added, circumstances)) return;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
  }
  request.isLast = true;
  settle(request, ErrorCode.AuthFailed);
}

function settle(request: Request, error: ErrorCode): void {
  request.handling = Handling.Settled;
  request.error = error;
}

const KEEPER_PROBES = ["/keeper/feature_flags", "/keeper/api_version"];

/** ClickHouse opens each connection by reading one of these nodes, which tells it from a ZooKeeper client. */
export function probesForKeeper(request: Request): boolean {
  if (request.opcode !== OpCode.GetData) return false;
  try {
    return KEEPER_PROBES.includes(bodyOf(request).string() ?? "");
  } catch (error) {
    if (error instanceof DecodeError) return false;
    throw error;
  }
}
