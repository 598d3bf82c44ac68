const SECRET = 0xb3415c00n;
const MULTIPLIER = 0x5deece66dn;
const INCREMENT = 0xbn;

/** ZooKeeper stores no password: it draws 16 bytes from a `java.util.Random` that it seeds with the session's id. */
export function zookeeperPassword(sessionId: bigint): Buffer {
  const password = Buffer.alloc(16);
  let seed = sessionId ^ SECRET ^ MULTIPLIER;
  for (let at = 0; at < password.length; at += 4) {
    seed = BigInt.asUintN(48, seed * MULTIPLIER + INCREMENT);
    password.writeUInt32LE(Number(seed >> 16n), at);
  }
  return password;
}
