/** Keeper's container image stands in for other images. Each has its own files, variables and user. */
import { existsSync, readdirSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { readTextFile } from "../document/text.js";
import type { ConfigSource } from "../types.js";
import { translateProperties } from "../zookeeper/document.js";
import { readPropertiesFile, type Property } from "../zookeeper/properties.js";
import type { Translation } from "../zookeeper/translation.js";
import { BITNAMI_VARIABLES, bitnamiKeys } from "./bitnami-zookeeper.js";
import { BITNAMI_KEEPER_VARIABLES, bitnamiMainFile, clickHouseMainFile } from "./clickhouse.js";
import { OFFICIAL_VARIABLES, officialKeys } from "./official-zookeeper.js";
import { Variables } from "./variables.js";

type Env = ConfigSource["env"];

export interface Layout {
  /** It need not exist. */
  readonly mainFile: string;
  /** Whom the other image runs its server as. */
  readonly user: { readonly uid: number; readonly gid: number };
  /** The translated zoo.cfg, or the text of the main file. */
  read(): Translation | string;
  /** The SASL users to whom a new tree belongs. */
  treeOwners?(): string[];
}

type Layouts = Record<"official" | "bitnami" | "clickHouse" | "bitnamiKeeper", Layout>;

const hasFiles = (folder: string): boolean => existsSync(folder) && readdirSync(folder).length > 0;

/** The image sets this variable to `/`. Elsewhere, no layout applies. */
function rootOf({ KEEPER_IMAGE_ROOT: root }: Env): string | undefined {
  return root ? resolve(root).replace(/\/$/, "") : undefined;
}

function layoutsUnder(root: string, variables: Variables): Layouts {
  const zooKeeper = (
    mainFile: string,
    idVariable: string,
    keys: () => Property[],
  ): Pick<Layout, "mainFile" | "read"> => ({
    mainFile,
    read(): Translation {
      const [defaultId] = variables.asKey(idVariable, "myid", "1");
      const env = { ...variables.env, JVMFLAGS: variables.get("JVMFLAGS") };
      const inForce = existsSync(mainFile) ? readPropertiesFile(mainFile) : keys();
      return translateProperties(mainFile, inForce, env, { defaultId });
    },
  });
  const keeper = (mainFile: string, text: () => string): Pick<Layout, "mainFile" | "read"> => ({
    mainFile,
    read: () => (existsSync(mainFile) ? readTextFile(mainFile) : text()),
  });
  const officialFile = resolve(variables.env.ZOO_CONF_DIR || `${root}/conf`, "zoo.cfg");
  const keeperVolume = `${root}/bitnami/clickhouse-keeper`;
  return {
    official: {
      ...zooKeeper(officialFile, "ZOO_MY_ID", () => officialKeys(variables, root)),
      user: { uid: 1000, gid: 1000 },
    },
    bitnami: {
      ...zooKeeper(`${root}/opt/bitnami/zookeeper/conf/zoo.cfg`, "ZOO_SERVER_ID", () =>
        bitnamiKeys(variables, `${root}/bitnami/zookeeper/data`),
      ),
      user: { uid: 1001, gid: 0 },
      treeOwners: () => (variables.isOn("ZOO_ENABLE_AUTH") ? variables.list("ZOO_SERVER_USERS") : []),
    },
    clickHouse: {
      ...keeper(`${root}/etc/clickhouse-keeper/keeper_config.xml`, () =>
        clickHouseMainFile(`${root}/var/lib/clickhouse`),
      ),
      user: { uid: 101, gid: 101 },
    },
    bitnamiKeeper: {
      ...keeper(`${keeperVolume}/etc/keeper_config.xml`, () => bitnamiMainFile(variables, keeperVolume)),
      user: { uid: 1001, gid: 0 },
    },
  };
}

/** The layout that the container's files and variables point to. Undefined for the image's own. */
export function detectLayout(env: Env): Layout | undefined {
  const root = rootOf(env);
  if (root === undefined) return undefined;
  const variables = new Variables(env);
  const { official, bitnami, clickHouse, bitnamiKeeper } = layoutsUnder(root, variables);
  // A server that has run in the image's own layout is not drawn away from its data by whatever else is mounted.
  const isNew = !hasFiles(`${root}/var/lib/keeper`);
  const holdsData = (dataDir: string): boolean =>
    ["version-2", "keeper"].some((name) => hasFiles(`${dataDir}/${name}`));
  // Sites mix the variables of ZooKeeper's two images, so data and files count first.
  if (isNew && (holdsData(`${root}/bitnami/zookeeper/data`) || existsSync(bitnami.mainFile))) return bitnami;
  if (isNew && (hasFiles(`${root}/data/version-2`) || hasFiles(`${root}/datalog/keeper`))) return official;
  if (isNew && existsSync(official.mainFile)) return official;
  if (variables.hasAny(BITNAMI_KEEPER_VARIABLES)) return bitnamiKeeper;
  if (variables.get("ZOO_SERVERS")?.includes("=")) return official;
  if (variables.hasAny(BITNAMI_VARIABLES)) return bitnami;
  if (variables.hasAny(OFFICIAL_VARIABLES)) return official;
  const clickHouseFolders = [dirname(clickHouse.mainFile), `${root}/var/lib/clickhouse/coordination`];
  return isNew && clickHouseFolders.some(hasFiles) ? clickHouse : undefined;
}

/** The layout in whose folder a main file lies. */
export function layoutAround(mainFile: string, env: Env): Layout | undefined {
  const root = rootOf(env);
  const layouts = root === undefined ? [] : Object.values(layoutsUnder(root, new Variables(env)));
  return layouts.find((layout) => dirname(layout.mainFile) === dirname(mainFile));
}
