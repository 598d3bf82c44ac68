/** The output of `history` and `rewind`, for people. */
import { printableName, typedName } from "../shell/text.js";
import type { ChangeRecord } from "./changes.js";
import type { Plan, Step } from "./plan.js";

const ACTION_WIDTH = "raiseSequence".length;
const NOUNS: Readonly<Record<Step["action"], string>> = {
  create: "Nodes to create",
  delete: "nodes to delete",
  setData: "values to set",
  setAcl: "ACLs to set",
  raiseSequence: "sequence counters to raise",
};

/** Clients choose names and paths. With their spaces escaped, none can pass for another field. */
export function formatChange({
  time,
  zxid,
  operation,
  path,
  cause,
  session,
  address,
  identities,
}: ChangeRecord): string {
  const names = identities.map((name) => typedName(name).replaceAll(",", "\\,")).join(",");
  const details = Object.entries({ session, address, identities: names, cause }).flatMap(([key, value]) =>
    value ? `${key}=${value}` : [],
  );
  return [time, zxid, operation, typedName(path), ...details].join("  ");
}

export function formatPlan({ steps, exceptions }: Plan): string {
  const line = (action: string, text: string): string => `${action.padEnd(ACTION_WIDTH)}  ${printableName(text)}\n`;
  const counts = Object.entries(NOUNS).map(
    ([action, noun]) => `${noun}: ${steps.filter((step) => step.action === action).length}`,
  );
  return [
    ...steps.map(({ action, path }) => line(action, path)),
    ...exceptions.map(({ path, reason }) => line("ephemeral", `${path} ${reason}`)),
    steps.length > 0 ? `${counts.join(", ")}.\n` : "",
  ].join("");
}
