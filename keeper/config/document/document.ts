/** From files, environment and command line to one merged tree. */
import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, extname, join, parse, resolve } from "node:path";
import { detectLayout, layoutAround } from "../image/layout.js";
import { SECTIONS } from "../settings.js";
import type { ConfigSource } from "../types.js";
import { isZooCfg, translateZooCfg } from "../zookeeper/document.js";
import { childrenNamed, configError, createElement, type Element } from "./element.js";
import { findByPath } from "./include-path.js";
import { dropRemoved, mergeChildren } from "./merge.js";
import { applyOverrides } from "./overrides.js";
import { Substitution } from "./substitute.js";
import { describeFailure, readTextFile } from "./text.js";
import { parseXml } from "./xml.js";
import { parseYaml } from "./yaml.js";

const DEFAULT_FILE = "keeper_config.xml";
const DEFAULT_INCLUDE_FILE = "/etc/metrika.xml";
const DROP_IN_NAME = /^[^.].*\.(xml|conf|yaml|yml)$/i;
const ROOT_NAMES = ["clickhouse", "yandex"];
const SECTION_PATHS = [
  ...Object.values(SECTIONS).map(({ path }) => path),
  "openSSL",
  "openSSL.server",
  "openSSL.client",
];
const BUILT_IN = [
  "--path=keeper-data",
  "--keeper_server.server_id=1",
  "--keeper_server.tcp_port=2181",
  "--keeper_server.coordination_settings.min_session_timeout_ms=4000",
  "--keeper_server.raft_configuration.server.id=1",
  "--keeper_server.raft_configuration.server.hostname=127.0.0.1",
  "--keeper_server.raft_configuration.server.port=9234",
];

export interface Document {
  readonly root: Element;
  /** The main file first. */
  readonly files: string[];
  readonly warnings: string[];
}

export function findMainFile({ file, env }: ConfigSource): string | undefined {
  const layout = file === undefined ? detectLayout(env) : undefined;
  if (layout !== undefined) return layout.mainFile;
  return file !== undefined || existsSync(DEFAULT_FILE) ? resolve(file ?? DEFAULT_FILE) : undefined;
}

/** Without a main file, the built-in configuration. */
export function readDocument(mainFile: string | undefined, { env, overrides }: ConfigSource): Document {
  const document = mainFile === undefined ? builtIn() : readFiles(mainFile, env);
  applyOverrides(document.root, overrides);
  return document;
}

export function dropInFolders(mainFile: string): string[] {
  const { dir, name } = parse(mainFile);
  return [...new Set([join(dir, `${name}.d`), join(dir, "conf.d")])];
}

export const isDropInName = (name: string): boolean => DROP_IN_NAME.test(name);

function listFolder(folder: string): string[] {
  try {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
    const paths = readdirSync(folder).flatMap((name) => (isDropInName(name) ? [join(folder, name)] : []));
    // A dangling link stays in the list, so that reading it fails. Skipping it would silently drop its settings.
    return paths.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile() ?? true);
  } catch (error) {
    throw configError(folder, `cannot be read: ${describeFailure(error)}`);
  }
}

function builtIn(): Document {
  const root = createElement("clickhouse", "built-in configuration");
  applyOverrides(root, BUILT_IN);
  return { root, files: [], warnings: [] };
}

function readFiles(mainFile: string, env: ConfigSource["env"]): Document {
  const layout = layoutAround(mainFile, env);
  const text = layout?.mainFile === mainFile ? layout.read() : readTextFile(mainFile);
  if (typeof text !== "string") return text;
  if (isZooCfg(mainFile, text)) return translateZooCfg(mainFile, text, env);
  const warnings: string[] = [];
  const main = readFile(mainFile, warnings, text);
  const dropIns = dropInFolders(mainFile).flatMap(listFolder).sort();
  if (main === undefined && dropIns.length === 0) throw configError(mainFile, "is empty");
  const root = main ?? createElement("clickhouse", mainFile);
  root.origin = mainFile;
  dropRemoved(root);
  for (const dropIn of dropIns.flatMap((file) => readFile(file, warnings) ?? [])) {
    const fault = `the root element is <${dropIn.name}>, but must be <clickhouse>`;
    if (dropIn.name === root.name || ROOT_NAMES.includes(dropIn.name)) mergeChildren(root, dropIn);
    else if (ROOT_NAMES.includes(root.name)) throw configError(dropIn.origin, fault);
    // A main file with a root of its own may share `conf.d` with other programs.
    else warnings.push(`${dropIn.origin}: this file is NOT in force: ${fault}`);
  }
  const document = { root, files: [mainFile, ...dropIns], warnings };
  substitute(document, env);
  return document;
}

function substitute({ root, files, warnings }: Document, env: ConfigSource["env"]): void {
  let includeFile = DEFAULT_INCLUDE_FILE;
  let includes: Element | undefined;
  const findInclude = (name: string): Element | string => {
    if (!files.includes(includeFile)) files.push(includeFile);
    if (!existsSync(includeFile)) return `the include file ${includeFile} does not exist`;
    includes ??= readFile(includeFile, warnings);
    return findByPath(includes, name) ?? `${includeFile} has no <${name}>`;
  };
  const substitution = new Substitution(env, findInclude, (message) => warnings.push(message));
  const [includeFrom] = childrenNamed(root, "include_from");
  root.children = root.children.filter((child) => child !== includeFrom);
  if (includeFrom !== undefined && substitution.apply(includeFrom) && includeFrom.text.trim() !== "") {
    const named = includeFrom.text.trim();
    includeFile = existsSync(named) ? resolve(named) : resolve(dirname(files[0]), named);
    includes = undefined;
  }
  substitution.applyBelow(root);
}

function readFile(file: string, warnings: string[], text = readTextFile(file)): Element | undefined {
  const extension = extname(file).toLowerCase();
  const isXml = extension === ".xml" || (!/^\.ya?ml$/.test(extension) && /^\s*</.test(text));
  if (!isXml && /^\s*(dataDir|clientPort|tickTime)\s*=/m.test(text)) {
    throw configError(file, "is a ZooKeeper configuration, which must be the main file, under a name such as zoo.cfg");
  }
  const root = isXml ? parseXml(text, file, warnings) : parseYaml(text, file, warnings);
  if (root !== undefined) refuseSettingsAsText(root);
  return root;
}

/** In YAML, `client_password:secret` without a space is text. A section that holds only that would be read as empty. */
function refuseSettingsAsText(root: Element): void {
  for (const path of SECTION_PATHS) {
    const steps = path === "" ? [] : path.split(".");
    const sections = steps.reduce((parents, name) => parents.flatMap((parent) => childrenNamed(parent, name)), [root]);
    const faulty = sections.find(({ children, text }) => children.length === 0 && /[:=]/.test(text));
    if (faulty === undefined) continue;
    const forms = "`name: value` in YAML, with the space, or `<name>value</name>` in XML";
    throw configError(faulty.origin, `${path || root.name} holds text in place of settings; write ${forms}`);
  }
}
