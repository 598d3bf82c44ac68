/** What the AdminServer and Prometheus share with the commands in ZooKeeper's form. */
export { counters, gauges, monitorValues, quotaGauges, serverState, summaries, toFourPlaces } from "./figures.js";
export { operationName } from "./listings.js";
export { environmentValues, ZOOKEEPER_NOT_SERVING as NOT_SERVING } from "./reports.js";
