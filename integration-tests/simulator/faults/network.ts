import { FAIR_WEATHER, type Weather } from "../world/network.js";
import { type Fault, NOTHING_TO_MEND } from "./fault.js";

function weather(mishap: keyof Weather): Fault {
  return ({ cluster: { network }, random }) => {
    network.weather = { ...network.weather, [mishap]: random.scaled(0.05, 0.6) };
    return () => (network.weather = { ...network.weather, [mishap]: FAIR_WEATHER[mishap] });
  };
}

export const NETWORK_FAULTS = {
  "message loss": weather("loss"),
  "message duplication": weather("duplication"),
  "message reordering": weather("reordering"),
  "late messages": weather("delay"),
  "full send queues": weather("refusal"),

  isolation: ({ cluster, victim: { id } }) => cluster.network.cut((from, to) => from === id || to === id),

  partition: ({ cluster, victim, random }) => {
    const side = new Set([victim, ...cluster.servers.filter(() => random.chance(0.3))].map(({ id }) => id));
    return cluster.network.cut((from, to) => side.has(from) !== side.has(to));
  },

  "one-way partition": ({ cluster, victim: { id }, random }) =>
    cluster.network.cut(random.chance(0.5) ? (from) => from === id : (_, to) => to === id),

  /** Two sides that reach each other only through a server that both can see. */
  "bridge partition": ({ cluster, victim, random }) => {
    const [bridge, opposite, ...rest] = random.shuffled(cluster.members.filter((server) => server !== victim));
    if (opposite === undefined) return undefined;
    const side = new Set([victim, ...rest.filter(() => random.chance(0.5))].map(({ id }) => id));
    return cluster.network.cut((from, to) => from !== bridge.id && to !== bridge.id && side.has(from) !== side.has(to));
  },

  "broken streams": ({ cluster, victim: { id } }) => {
    cluster.network.breakStreams((from, to) => from === id || to === id);
    return NOTHING_TO_MEND;
  },

  "client cut off": ({ clients, victim, random }) => {
    (clients.find((client) => client.server === victim) ?? random.pick(clients)).sever();
    return NOTHING_TO_MEND;
  },

  "client moves": ({ clients, random }) => {
    random.pick(clients).leave();
    return NOTHING_TO_MEND;
  },
} satisfies Record<string, Fault>;
