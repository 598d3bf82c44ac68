import type { ListenAddresses } from "../platform/net/listen.js";

export interface ApiConfig {
  readonly commands: boolean;
  readonly storage: boolean;
  readonly sessionTimeoutMs: number;
}

export interface HttpControlConfig {
  readonly port: number | undefined;
  readonly securePort: number | undefined;
  readonly readinessEndpoint: string;
  /** Set if any route under `/api/v1/` is on. */
  readonly api: ApiConfig | undefined;
}

export interface PrometheusConfig {
  readonly listen: ListenAddresses;
  readonly port: number;
  readonly endpoint: string;
  readonly metrics: boolean;
  readonly events: boolean;
  readonly asynchronousMetrics: boolean;
  readonly zookeeperMetrics: boolean;
  readonly runtimeMetrics: boolean;
}

export interface AdminServerConfig {
  readonly listen: ListenAddresses;
  readonly port: number;
  /** With no slash at its end. */
  readonly commandUrl: string;
}

export interface HttpSettings {
  readonly httpControl: HttpControlConfig | undefined;
  readonly prometheus: PrometheusConfig | undefined;
  readonly adminServer: AdminServerConfig | undefined;
}

export function servesHttp({ httpControl, prometheus, adminServer }: HttpSettings): boolean {
  return (httpControl ?? prometheus ?? adminServer) !== undefined;
}
