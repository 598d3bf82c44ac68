export type { Cluster, ClusterOptions, Server } from "./tools/cluster/api.js";
export { startCluster } from "./tools/cluster/start-cluster.js";
