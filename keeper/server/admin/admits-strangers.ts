import type { KeeperConfig } from "../../config/types.js";

export type AdmissionConfig = Pick<
  KeeperConfig,
  "tcpPort" | "tcpPortSecure" | "clientTls" | "clientPassword" | "authentication"
>;

/** Whether a client with no password and no certificate can use the tree. If not, what asks for neither must hide it. */
export function admitsStrangers(config: AdmissionConfig): boolean {
  const { clientPassword, tcpPort, tcpPortSecure, clientTls, authentication } = config;
  if (authentication.requiredSchemes !== undefined) return false;
  const needsCertificate = clientTls?.requestCert === true && clientTls.rejectUnauthorized !== false;
  return !clientPassword && (tcpPort !== undefined || (tcpPortSecure !== undefined && !needsCertificate));
}
