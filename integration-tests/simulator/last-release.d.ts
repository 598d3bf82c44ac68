/** `raft/start.ts` of the last release, which `bundle.ts` takes from git. Its types are near enough to today's. */
declare module "last-release" {
  export const startRaft: typeof import("../../raft/start.js").startRaft;
}
