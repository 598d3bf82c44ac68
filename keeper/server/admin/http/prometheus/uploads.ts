import { Counter, Gauge, type Registry } from "prom-client";
import type { UploadsByTarget } from "../../archive/figures.js";

export function registerUploads(registry: Registry, uploads: UploadsByTarget): void {
  const common = { labelNames: ["target"], registers: [registry] };
  const gauge = (name: string, help: string): Gauge => new Gauge({ name, help, ...common });
  const counter = (name: string, help: string): Counter => new Counter({ name, help, ...common });
  const lag = gauge("keeper_archive_lag_seconds", "How long data has waited that is not known to be stored.");
  const failing = gauge("keeper_archive_failing", "1 while the last attempt to use the store has failed.");
  const failures = counter("keeper_archive_failures_total", "Failed attempts to use the store.");
  const bytes = counter("keeper_archive_uploaded_bytes_total", "Bytes that this server has stored.");
  const gaps = counter(
    "keeper_archive_gaps_total",
    "Times that this server went on past entries that the archive lacks.",
  );
  for (const [target, figures] of uploads) {
    lag.set({ target }, Math.round(figures.lagMs) / 1000);
    failing.set({ target }, Number(figures.isFailing));
    failures.inc({ target }, figures.failures);
    bytes.inc({ target }, figures.bytes);
    gaps.inc({ target }, figures.gaps);
  }
}
