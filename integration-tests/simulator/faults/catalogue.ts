import { DISK_FAULTS } from "./disk.js";
import { MACHINE_FAULTS } from "./machine.js";
import { MEMBERSHIP_FAULTS } from "./membership.js";
import { NETWORK_FAULTS } from "./network.js";
import { forceRecovery } from "./recovery.js";

export const FAULTS = {
  ...NETWORK_FAULTS,
  ...MACHINE_FAULTS,
  ...DISK_FAULTS,
  ...MEMBERSHIP_FAULTS,
  "force recovery": forceRecovery,
};

export type FaultName = keyof typeof FAULTS;
export const FAULT_NAMES = Object.keys(FAULTS) as FaultName[];
