export type { Cluster, ClusterOptions, Server } from "./cluster/api.js";
export { startCluster } from "./cluster/start-cluster.js";
