import { fold, mix, spread } from "./hashing.js";
import { NO_MEMBERS, type Membership } from "./membership.js";
import { Sessions } from "./sessions.js";
import { Tree } from "./tree/tree.js";

/** Everything that is replicated. It starts without even a root. */
export class Store {
  readonly sessions = new Sessions();
  readonly tree: Tree;
  membership: Membership = NO_MEMBERS;
  zxid = 0;
  nextSessionId = 1;

  constructor(hashSeed: number, expectedNodes = 0) {
    this.tree = new Tree(this.sessions, hashSeed, expectedNodes);
  }

  get digest(): number {
    const parts = mix(mix(mix(0, this.tree.digest), this.sessions.digest), this.membership.digest);
    return spread(mix(mix(parts, fold(this.zxid)), fold(this.nextSessionId))) >>> 0;
  }
}
