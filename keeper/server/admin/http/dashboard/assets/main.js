import { repeat } from "./api.js";
import { refreshCluster } from "./cluster.js";
import { refreshOverview } from "./overview.js";
import { refreshTop } from "./top.js";
import { refreshTree } from "./tree.js";

const PAUSE_MS = 1000;

// Each goes at its own pace, since an answer about the cluster may wait for a member that hangs.
for (const refresh of [refreshOverview, refreshCluster, refreshTop, refreshTree]) repeat(PAUSE_MS, refresh);
