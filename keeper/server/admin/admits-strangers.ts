import type { KeeperConfig } from "../../config/types.js";

export type AdmissionConfig = Pick<
  KeeperConfig,
  "tcpPort" | "tcpPortSecure" | "clientTls" | "clientPassword" | "authentication"
>;

/** Whether a client with no password and no certificate can use the tree. If not, what asks for neither must hide it. */
export function admitsStrangers(config: AdmissionConfig): boolean {
  const { clientPassword, tcpPort, tcpPortSecure, authentication } = config;
  if (authentication.requiredSchemes !== undefined || clientPassword) return false;
  return (tcpPort ?? tcpPortSecure) !== undefined && !needsCertificate(config);
}

/** Whether the only client port demands a certificate, which then guards the four-letter commands too. */
export function needsCertificate({ tcpPort, tcpPortSecure, clientTls }: AdmissionConfig): boolean {
  if (tcpPort !== undefined || tcpPortSecure === undefined) return false;
  return clientTls?.requestCert === true && clientTls.rejectUnauthorized !== false;
}
