export interface Principal {
  readonly name: string;
  readonly host?: string;
  readonly realm?: string;
}

/** A `sasl` id is any text without `@`, or else `name@REALM` or `name/host@REALM`. Undefined for all others. */
export function splitPrincipal(id: string): Principal | undefined {
  if (!id.includes("@")) return { name: id };
  const match = /^([^/@]*)(?:\/([^/@]*))?@([^/@]*)$/.exec(id);
  return match === null ? undefined : { name: match[1], host: match[2], realm: match[3] };
}
