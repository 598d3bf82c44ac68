import { symlinkSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { escapeXml } from "../print.js";
import { ConfigFolder, keeperXml, loadFiles, loadXml, member } from "../testing/files.js";

const XML = keeperXml({
  top: "<listen_host>::</listen_host><listen_host>0.0.0.0</listen_host>",
  server: "<storage_path>/data/café</storage_path><four_letter_word_white_list>*</four_letter_word_white_list>",
  coordination: "<quorum_reads>true</quorum_reads>",
  raft: member(1) + member(2),
});
const YAML = `listen_host: ["::", 0.0.0.0]
keeper_server:
  raft_configuration:
    server:
    - {id: 1, hostname: 127.0.0.1, port: "9231"}
    - port: 9232 # a remark
      hostname: 127.0.0.1
      id: 2
  four_letter_word_allow_list: '*'
  storage_path: /data/café
  tcp_port: 9181
  server_id: 1
  coordination_settings:
    quorum_reads: True
`;
const ports = (files: Record<string, string>) => loadFiles(files).config.members.map(({ port }) => port);
const inServer = (xml: string) => `<clickhouse><keeper_server>${xml}</keeper_server></clickhouse>`;

describe("a file reads the same however it was saved", () => {
  const utf16 = (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le");
  const forms: [string, string, string | Buffer][] = [
    ["yandex root", "k.xml", XML.replace("<clickhouse>", '<yandex replace="true">').replace("clickhouse", "yandex")],
    ["declaration", "k.xml", `<?xml version='1.0' encoding='utf-8'?>\n<!-- <a> -->${XML}<!-- end -->\n  \n`],
    ["comment above the declaration", "k.xml", `<!-- licence -->\n\n<?xml version="1.0"?>${XML}`],
    ["dashes in a comment", "k.xml", `<!-- --force-recovery --><!-------->${XML}`],
    ["one line", "k.xml", XML.replace(/\n\s*/g, "")],
    ["stray text", "k.xml", XML.replace("<server_id>", "# remark\n x<server_id>")],
    ["padded values", "k.xml", XML.replace("9181", "\n 91<!-- 0 -->81\n")],
    ["entities", "k.xml", XML.replace("é", "&#233;").replace("*", "<![CDATA[*]]>").replace("9181", "&#x39;181")],
    ["an instruction with a lone quote", "k.xml", XML.replace("9181", "91<?note it's\n?>81")],
    ["references", "k.xml", XML.replace("9181", "9${keeper_server.server_id}81")],
    ["YAML with a list in brackets at its key's depth", "k.yml", YAML.replace(/\[(.*), (.*)\]/, "[\n$1,\n\n$2\n]")],
    ["YAML with a tab inside braces", "k.yml", YAML.replace(" hostname: 127.0.0.1,", " # a\n\thostname: 127.0.0.1,\n")],
    ["YAML with a list in a list", "k.yml", YAML.replace('["::", 0.0.0.0]', '[["::", 0.0.0.0]]')],
    ["YAML with tags", "k.yml", YAML.replace("9181", "!!binary 9181").replace("True", "!!bool +1")],
    ["BOM and CRLF", "k.XML", `\uFEFF${XML.replaceAll("\n", "\r\n")}`],
    ["UTF-16", "k.xml", utf16(`<?xml version="1.0" encoding="UTF-16"?>${XML}`)],
    ["Latin-1", "k.xml", Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${XML}`, "latin1")],
    ["Latin-1 below a blank line", "k.xml", Buffer.from(`\n<?xml version="1.0" encoding='latin1'?>${XML}`, "latin1")],
    ["UTF-8 that claims to be UTF-16", "k.xml", `<?xml version="1.0" encoding="UTF-16"?>${XML}`],
    ["UTF-16 without a mark", "k.xml", Buffer.from(`\n${XML}`, "utf16le")],
    ["YAML in big-endian UTF-16 without a mark", "k.yml", Buffer.from(YAML, "utf16le").swap16()],
    ["XML without an extension", "k", XML],
    ["YAML", "k.yaml", YAML],
    ["YAML without an extension", "k.conf", `---\n# remark\n${YAML}`],
    ["YAML with BOM and CRLF", "k.YML", `\uFEFF${YAML.replaceAll("\n", "\r\n")}`],
    ["YAML with no-break spaces", "k.yml", YAML.replace(/(?<=^ *|[:-]) /gm, "\u00a0")],
    ["YAML that ends with ---", "k.yml", `${YAML}---\n# nothing\n`],
    ["YAML with a remark against a quote", "k.yml", YAML.replace("'*'", "'*'# all")],
    ["YAML with CR", "k.yml", YAML.replaceAll("\n", "\r")],
    ["YAML in big-endian UTF-16", "k.yml", utf16(YAML).swap16()],
    ["YAML under a root key", "k.yml", `clickhouse:\n${YAML.replace(/^/gm, "  ")}`],
    [
      "YAML with anchors",
      "k.yml",
      YAML.replace("- {id", "- &first {id").replace("hostname: 127.0.0.1\n", "<<: *first\n"),
    ],
  ];
  test.each(forms)("%s", (_form, name, content) => {
    const { config, warnings } = loadFiles({ [name]: content });
    expect(config).toEqual(loadFiles({ "clean.xml": XML }).config);
    expect(config).toMatchObject({ tcpPort: 9181, quorumReads: true, logStoragePath: "/data/café/logs" });
    expect(warnings).toEqual([]);
  });

  test.each([
    ['"a,\n  b,\n\nc"', "a, b,\nc"],
    ["'a,\nb'", "a, b"],
    ['"it\\\'s"', "it's"],
    ["!!str null", "null"],
    ["${system.env.ZONE}-${no.such}-${", "east-${no.such}-${"],
  ])("the YAML value %j", (written, zone) => {
    const files = { "k.yaml": `placement:\n  availability_zone: ${written}\n${YAML}` };
    expect(loadFiles(files, { env: { ZONE: "east" } }).config.availabilityZone).toBe(zone);
  });

  test("any text survives as a value", () => {
    const folder = new ConfigFolder({ "k.xml": "" });
    const zones = fc.string({ unit: fc.constantFrom(..."<>&\"'#;ampé姬 1") }).map((text) => `z${text}z`);
    const readsBack = (zone: string) => {
      const top = `<placement><availability_zone>${escapeXml(zone)}</availability_zone></placement>`;
      folder.write({ "k.xml": keeperXml({ top }) });
      expect(folder.load().config.availabilityZone).toBe(zone);
    };
    fc.assert(fc.property(zones, readsBack), { seed: 1, numRuns: 50 });
  });
});

describe("drop-ins", () => {
  test("merge in path order from both folders, skipping what is no fragment", () => {
    const folder = new ConfigFolder({
      "keeper.xml": "<clickhouse/>",
      "conf.d/z.conf": keeperXml(),
      "keeper.d/a.yml": "keeper_server: {tcp_port: 1}",
      "keeper.d/empty.yaml": "# nothing\n",
      "keeper.d/.hidden.xml": "<broken",
      "keeper.d/z.xml.bak": "<broken",
      "keeper.d/z.xml/inner.xml": "<broken",
      "config.d/z.xml": "<broken",
      "keeper.d/..data/b.xml": "<yandex><keeper_server><tcp_port>2</tcp_port></keeper_server></yandex>",
    });
    symlinkSync("..data/b.xml", folder.path("keeper.d/b.xml"));
    const { config, files } = folder.load();
    expect(config.tcpPort).toBe(2);
    const read = ["keeper.xml", "conf.d/z.conf", "keeper.d/a.yml", "keeper.d/b.xml", "keeper.d/empty.yaml"];
    expect(files).toEqual(read.map((name) => folder.path(name)));
  });

  test("repeated elements pair up by position", () => {
    const raft = `<raft_configuration><server><port>7000</port></server><server/>${member(3)}</raft_configuration>`;
    expect(ports({ "k.xml": XML, "k.d/a.xml": inServer(raft) })).toEqual([7000, 9232, 9233]);
  });

  test("replace swaps a whole element and remove deletes one", () => {
    const replace = inServer(`<raft_configuration replace="replace">${member(1)}</raft_configuration>`);
    expect(ports({ "k.xml": XML, "k.d/a.xml": replace })).toEqual([9231]);
    const remove = inServer('<coordination_settings remove="1"/><superdigest remove="1">x</superdigest>');
    expect(loadFiles({ "k.xml": XML, "k.d/a.xml": remove }).config.quorumReads).toBe(false);
  });

  test.each(['xmlns="urn:a"', 'xmlns:a="urn:a"'])("%s does not keep elements apart", (namespace) => {
    const dropIn = inServer("<tcp_port>7</tcp_port>").replace("<keeper_server", `$& ${namespace}`);
    expect(loadFiles({ "k.xml": XML, "k.d/a.xml": dropIn }).config.tcpPort).toBe(7);
  });

  test("beside a main file with a root of its own, another program's file is skipped", () => {
    const { warnings } = loadFiles({ "k.xml": XML.replaceAll("clickhouse", "config"), "conf.d/a.xml": "<other/>" });
    expect(warnings).toEqual([expect.stringMatching(/a\.xml:1: this file is NOT in force/)]);
  });

  test("a YAML list carries its attributes in an item of their own", () => {
    const dropIn = `keeper_server:
      raft_configuration:
      - "@replace": replace
      - server: {id: 1, hostname: localhost, port: 7000}`;
    expect(ports({ "k.xml": XML, "k.d/a.yaml": dropIn })).toEqual([7000]);
  });
});

describe("substitutions", () => {
  const withId = (id: string) => XML.replace("<server_id>1</server_id>", id);
  const idOf = (files: Record<string, string>, env = {}) => loadFiles(files, { env }).config.serverId;

  test("the server id comes from the environment, as a pod's index 0 does", () => {
    const xml = withId('<server_id from_env="POD_INDEX"/>').replace(member(2), member(0));
    expect(idOf({ "k.xml": xml }, { POD_INDEX: "0" })).toBe(0);
    expect(() => idOf({ "k.xml": xml })).toThrow(
      /k\.xml:5: keeper_server\.server_id has no value: the environment variable POD_INDEX is not set/,
    );
  });

  test.each(['{"@from_env": ID}', '[{"@from_env": ID}]', '{"@from_env": ID, "@replace": 1, "#text": 1}'])(
    "YAML %s",
    (form) => expect(idOf({ "k.yaml": YAML.replace("server_id: 1", `server_id: ${form}`) }, { ID: "2" })).toBe(2),
  );

  test("the element's text is the default", () => {
    const { config, warnings } = loadFiles({ "k.xml": withId('<server_id from_env="ID" replace="1">2</server_id>') });
    expect([config.serverId, warnings]).toEqual([2, []]);
  });

  test("the later of a value and a substitution wins", () => {
    const fromEnv = '<server_id from_env="ID"/>';
    expect(idOf({ "k.xml": XML, "k.d/a.xml": inServer(fromEnv) }, { ID: "2" })).toBe(2);
    expect(idOf({ "k.xml": withId(fromEnv), "k.d/a.xml": inServer("<server_id>1</server_id>") }, { ID: "2" })).toBe(1);
  });

  test("a variable may hold elements, or text that is no XML", () => {
    const xml = keeperXml({ server: '<client_password from_env="SECRET"/>', raft: '<include from_env="SERVERS"/>' });
    const { config } = loadFiles({ "k.xml": xml }, { env: { SERVERS: member(1) + member(2), SECRET: "a&b<c" } });
    expect(config.members).toHaveLength(2);
    expect(config.clientPassword?.matches(Buffer.from("a&b<c"))).toBe(true);
  });

  test("incl adds to what is there, after merging, and may be optional", () => {
    const files = {
      "k.xml": keeperXml({ top: '<listen_host incl="absent" optional="true"/>' }),
      "k.d/a.xml": inServer('<raft_configuration incl="others"/>'),
      "k.d/b.yaml": "include_from: $DIR/parts.xml",
      "parts.xml": `<yandex><others>${member(2)}</others><tcp_port>1</tcp_port></yandex>`,
    };
    const { config, warnings } = loadFiles(files);
    expect([config.members.map(({ id }) => id), config.tcpPort, warnings]).toEqual([[1, 2], 9181, []]);
  });

  test.each(["ids/id[1]", "/ids/id[@of='b']", "//second", "ids/second"])("incl=%s is a path", (path) => {
    const parts = '<r><ids><id of="a">1</id><id of="b">2</id><second>2</second></ids></r>';
    const files = {
      "k.xml": withId(`<server_id incl="${path}"/>`),
      "k.d/a.yaml": "include_from: p.xml",
      "p.xml": parts,
    };
    expect(idOf(files)).toBe(2);
  });

  test("an included element may be optional", () => {
    const top = '<include_from>p.xml</include_from><listen_host incl="a"/>';
    const { warnings } = loadFiles({ "k.xml": keeperXml({ top }), "p.xml": '<r><a from_env="A" optional="1"/></r>' });
    expect(warnings).toEqual([]);
  });

  test("<include> may stand for text", () => {
    expect(idOf({ "k.xml": withId('<server_id><include from_env="ID"/></server_id>') }, { ID: "2" })).toBe(2);
  });

  test("a drop-in's elements win over a variable's", () => {
    const files = {
      "k.xml": keeperXml({ top: '<prometheus from_env="P"/>' }),
      "k.d/a.yaml": "prometheus: {port: 2}",
    };
    expect(loadFiles(files, { env: { P: "<port>1</port>" } }).config.prometheus?.port).toBe(2);
  });

  test("a reference to itself ends in an error, and one to a secret does not show it", () => {
    expect(() => loadXml({ top: "<path>${path}${path}</path>" })).toThrow("path refers to itself");
    expect(() =>
      loadXml({ top: "<client_password>a</client_password><listen_try>${client_password}</listen_try>" }),
    ).toThrow('must be true or false, not "${client_password}"');
  });

  test("an entity that stands for a file is not read, as in ClickHouse, and that is said", () => {
    const doctype = '<!DOCTYPE clickhouse [\n<!ENTITY more SYSTEM "more.xml">\n<!ENTITY % a "b">]>';
    const { config, warnings } = loadFiles({ "k.xml": doctype + keeperXml({ server: "&more;" }), "more.xml": "<" });
    expect(config.tcpPort).toBe(9181);
    expect(warnings).toEqual(
      [2, 3].map((line) => expect.stringContaining(`k.xml:${line}: this entity is NOT in force`)),
    );
  });

  test("an include of itself ends in an error", () => {
    const top = '<include_from>parts.xml</include_from><a incl="a"/>';
    const load = (parts: string) => () => loadFiles({ "k.xml": keeperXml({ top }), "parts.xml": `<r>${parts}</r>` });
    expect(load('<a><b incl="a"/></a>')).toThrow("includes itself");
    expect(load('<a incl="a"/>')).toThrow("includes itself");
  });
});

test.each(["{tcp_port: 1}", "[broken"])("a second YAML document, %s, is not read, and that is said", (second) => {
  const { config, warnings } = loadFiles({ "k.yaml": `${YAML}---\nkeeper_server: ${second}` });
  expect([config.tcpPort, warnings]).toEqual([9181, [expect.stringMatching(/k\.yaml:16: .* NOT in force/)]]);
});

describe("a malformed drop-in is never read as empty", () => {
  const password = inServer("<client_password>a</client_password>");
  test.each([
    ["a.xml", `\n<!-- note ->\n${password}`, /a\.xml:2: .*a comment is not closed by -->/],
    ["a.xml", `<!-- note ->\n${password}\n<!-- end -->`, /a\.xml:1: .*a comment is not closed/],
    ["a.xml", inServer("<!-- a -><client_password>a</client_password><!-- b -->"), /a\.xml:1: .*a comment is not/],
    ["a.xml", `<?xml version="1.0">\n${password}`, /a\.xml:1: .*a processing instruction is not closed by \?>/],
    ["a.xml", `<![CDATA[${password}]]>`, /a\.xml:1: is not well-formed/],
    ["a.xml", `<!- note -->${password}`, /a\.xml:1: is not well-formed/],
    ["a.xml", "keeper_server: {client_password: a}", /a\.xml:1: is not well-formed/],
    ["a.xml", inServer("client_password=a"), /a\.xml:1: keeper_server holds text in place of settings/],
    ["a.xml", Buffer.alloc(100), /a\.xml:1: is not well-formed/],
    ["a.yaml", Buffer.alloc(100), /a\.yaml: holds neither/],
    ["a.yaml", "keeper_server:\n  client_password:a", /a\.yaml:1: keeper_server holds text in place of settings/],
    ["a.yaml", 'path: "/a\nclient_password: a\n', /a\.yaml:3: is not valid YAML: Missing closing/],
    ["a.yaml", 'path: "/a\nclient_password: "a"\n', /a\.yaml:1: is not valid YAML: Missing closing/],
    ["a.yaml", "listen_host: [a,\nclient_password: a\n", /a\.yaml:2: is not valid YAML/],
    ["a.yaml", "path: /a\nclient_password:a\n", /a\.yaml:2: is not valid YAML/],
    ["a.yaml", "  path: /a\nclient_password: a\n", /a\.yaml:2: is not valid YAML/],
    ["a.yaml", "%client_password: a", /a\.yaml:2: is not valid YAML/],
  ])("%s %#", (name, content, message) => {
    expect(() => loadFiles({ "k.xml": XML, [`k.d/${name}`]: content })).toThrow(message);
  });

  test.each([
    ["a.xml", `<?xml version="1.0"?>\n<!-- a -->\n${inServer("<!-- b --><tcp_port>7</tcp_port><!-- c -->")}`],
    ["a.yaml", 'path: "/a"\nlisten_host: [\n"::1"\n]\nkeeper_server: {\ntcp_port: 7\n}\n'],
  ])("whichever characters %s loses, it is refused, warned of, or still in force", (name, sound) => {
    const folder = new ConfigFolder({ "k.xml": XML });
    const isSilentlyLost = (damaged: string) => {
      folder.write({ [`k.d/${name}`]: damaged });
      try {
        const { config, warnings } = folder.load();
        return config.tcpPort === 9181 && warnings.length === 0;
      } catch {
        return false;
      }
    };
    const cuts = [1, 2, 3].flatMap((length) =>
      [...sound].map((_, at) => sound.slice(0, at) + sound.slice(at + length)),
    );
    expect(cuts.filter(isSilentlyLost)).toEqual([]);
  });
});

test("overrides set, add and index", () => {
  const overrides = ["--keeper_server.tcp_port=7000", "--listen_host", "a", "--listen_host[1]=b"];
  expect(loadXml({}, { overrides }).config).toMatchObject({ tcpPort: 7000, listen: { hosts: ["a", "b"] } });
  expect(() => loadXml({}, { overrides: ["tcp_port=1"] })).toThrow("command line: override 1 must look like");
  expect(() => loadXml({}, { overrides: ["--path"] })).toThrow("--path has no value");
});

describe("a broken file is named, with the fault", () => {
  const aliasBomb = [..."abcdefgh"].map((name, at) => `${name}: &l${at + 1} {k: [${Array(9).fill(`*l${at}`)}]}`);
  test.each([
    ["k.xml", XML.replace("</server_id>", ""), /k\.xml:\d+: is not well-formed XML: .*'server_id'/],
    ["k.xml", "<clickhouse><keeper_server>", /k\.xml:1: .*Unclosed tags "clickhouse", "keeper_server"/],
    ["k.xml", "<a/><b/>", /<b> lies outside the root element/],
    ["k.xml", "", /k\.xml: is empty/],
    ["k.xml", "<a>".repeat(5000) + "</a>".repeat(5000), /k\.xml: cannot be read as XML/],
    ["k.xml", Buffer.from(XML, "latin1"), /storage_path is not valid UTF-8/],
    ["k.yaml", "a:\n\tb: 1", /k\.yaml:2: is not valid YAML: Tabs/],
    ["k.yaml", `\`\`\`yaml\n${YAML}`, /starts with a Markdown code fence/],
    ["k.yaml", "a: *secret", /k\.yaml:1: an alias has no anchor/],
    ["k.yaml", "a: &a [*a]", /nested more than 64 deep/],
    ["k.yaml", "a: &a {b: *a}", /nested more than 64 deep/],
    ["k.yaml", ["z: &l0 x", ...aliasBomb].join("\n"), /expands to more than/],
    ["zoo.yaml", "tickTime=2000\ndataDir=/data\n", /is a ZooKeeper configuration/],
  ])("%s %#", (name, content, message) => expect(() => loadFiles({ [name]: content })).toThrow(message));

  test("missing, or a drop-in with a foreign root or contrary attributes", () => {
    expect(() => loadFiles({}, { file: "/no/such.xml" })).toThrow("/no/such.xml: cannot be read: no such file");
    expect(() => loadFiles({ "k.xml": XML, "k.d/a.xml": "<keeper_server/>" })).toThrow(/a\.xml:1: the root element/);
    const both = inServer('<tcp_port replace="1" remove="1"/>');
    expect(() => loadFiles({ "k.xml": XML, "k.d/a.xml": both })).toThrow('<tcp_port> has both "replace" and "remove"');
  });
});
