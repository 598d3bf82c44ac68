import { type Address, fourLetter, type FourLetterOptions } from "../../client/socket.js";
import { formatAddress } from "../../platform/net/address.js";
import { printableName } from "../shell/text.js";

const QUOTED_CHARACTERS = 200;

export interface Servers {
  readonly servers: readonly Address[];
  readonly options: FourLetterOptions;
}

/** The server has understood the request, and says no. Another would say the same. */
class Refusal extends Error {}

async function askOne(address: Address, word: string, options: FourLetterOptions): Promise<unknown> {
  const name = formatAddress(address.host, address.port);
  const text = await fourLetter(address.host, address.port, word, options);
  if (text === "" || text.includes("not in the whitelist")) {
    throw new Error(
      `${name} does not answer ${word}. Add that word to its four_letter_word_allow_list ` +
        "(4lw.commands.whitelist in a zoo.cfg). A port with TLS needs --secure, and an older release has no such command",
    );
  }
  if (!text.startsWith("{")) throw new Error(`${name} says: ${printableName(text.trim().slice(0, QUOTED_CHARACTERS))}`);
  const answer = JSON.parse(text) as { error?: string };
  if (answer.error !== undefined) throw new Refusal(`${name} refuses: ${printableName(answer.error)}`);
  return answer;
}

/** Sends a four-letter command that speaks JSON to one server after the other, until one answers. */
export async function askCluster<Answer>(
  { servers, options }: Servers,
  word: string,
  request?: object,
): Promise<Answer> {
  const argument = request && JSON.stringify(request);
  const failures: string[] = [];
  for (const address of servers) {
    try {
      return (await askOne(address, word, { ...options, argument })) as Answer;
    } catch (error) {
      if (error instanceof Refusal) throw error;
      failures.push((error as Error).message);
    }
  }
  throw new Error(failures.join("\n"));
}
