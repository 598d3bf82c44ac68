import { Command } from "commander";
import { askCluster } from "../../tools/status/ask.js";
import { identityOption, type ServerFlags, serversOf, withServerOptions } from "../connection-options.js";

async function closeSession(session: string, flags: ServerFlags & { readonly identity?: string }): Promise<void> {
  const identity = flags.identity || undefined;
  const { closed } = await askCluster<{ closed: string }>(await serversOf(flags), "cses", { session, identity });
  process.stdout.write(`Closed session ${closed}\n`);
}

export function defineCommand(): Command {
  const command = new Command("close-session")
    .description("End a client's session as if it had expired, through any server")
    .argument("<session>", "its id, as `keeper top` or a node's ephemeralOwner gives it")
    .addOption(identityOption());
  return withServerOptions(command).action(closeSession);
}
