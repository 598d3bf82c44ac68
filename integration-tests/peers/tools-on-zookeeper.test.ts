import { testShellAndBench } from "../suites/tools.js";
import { sharedZooKeeper } from "../support/index.js";

const zooKeeper = sharedZooKeeper();

testShellAndBench(() => zooKeeper().servers[0]);
