import { DISK_FAULTS } from "./disk.js";
import { FOLDER_FAULTS } from "./folders.js";
import { MACHINE_FAULTS } from "./machine.js";
import { MEMBERSHIP_FAULTS } from "./membership.js";
import { NETWORK_FAULTS } from "./network.js";
import { RECOVERY_FAULTS } from "./recovery.js";
import { RELEASE_FAULTS } from "./releases.js";
import { operatorClosesSession } from "./sessions.js";
import { strangerDials } from "./stranger.js";

export const FAULTS = {
  ...NETWORK_FAULTS,
  ...MACHINE_FAULTS,
  ...DISK_FAULTS,
  ...MEMBERSHIP_FAULTS,
  ...FOLDER_FAULTS,
  ...RECOVERY_FAULTS,
  ...RELEASE_FAULTS,
  "stranger dials": strangerDials,
  "operator closes a session": operatorClosesSession,
};

export type FaultName = keyof typeof FAULTS;
export const FAULT_NAMES = Object.keys(FAULTS) as FaultName[];
