/** What to do in place of the words that ZooKeeper's and ClickHouse's start scripts take. */
const ADVICE = new Map([
  ["start", "To run a server in the background: keeper --config FILE --daemon --pid-file FILE"],
  ["start-foreground", "To run a server: keeper --config FILE"],
  ["server", "To run a server: keeper --config FILE"],
  ["keeper", "To run a server: keeper --config FILE"],
  ["stop", "To stop a server, send it SIGTERM."],
  ["restart", "To restart a server, send it SIGTERM, wait for it to exit, and start it again."],
  ["reload", "To make a server reread its configuration, send it SIGHUP."],
  ["status", "To see a server's state: keeper client --query srvr"],
  ["version", "To see the version: keeper --version"],
  ["help", "For help: keeper --help"],
]);

export function unknownCommand(name: string, commands: readonly string[]): Error {
  const advice = ADVICE.get(name) ?? (/[./]/.test(name) ? "Put --config before a configuration file." : undefined);
  return new Error(`Unknown command ${JSON.stringify(name)}. ${advice ?? `The commands are ${commands.join(", ")}.`}`);
}
