/** Quotas, read-only mode, limits on connections and the audit log. All are off unless a site asks for them. */
import type { SettingsReader } from "./reader.js";
import type { ModesConfig } from "./types.js";
import * as parse from "./values.js";

const off = { parse: parse.flag, fallback: false };
const noLimit = { parse: parse.atLeast(0), fallback: 0 };

/** Inside `keeper_server`. */
export const MODES = {
  enforce_quota: off,
  read_only_mode: off,
  read_only_delay_ms: { parse: parse.atLeast(0), fallback: 2000 },
  max_connections_per_address: noLimit,
  max_connections_per_port: noLimit,
  audit_log: { parse: parse.optional(parse.path), fallback: undefined as string | undefined },
};

export function readModes(reader: SettingsReader): ModesConfig {
  const values = reader.section("keeper_server", MODES);
  return {
    enforceQuota: values.enforce_quota,
    readOnlyDelayMs: values.read_only_mode ? values.read_only_delay_ms : undefined,
    maxClientConnections: values.max_connections_per_address,
    maxPortConnections: values.max_connections_per_port,
    auditLogFile: values.audit_log,
  };
}
