/** Big-endian building blocks. A layout is declared once, and measures, writes and reads itself. */

/** The bytes are not what they claim to be, or are of a format version that this build does not know. */
export class FormatError extends Error {}

/** The bytes are sound, and come from a later release. */
export class TooNewError extends FormatError {}

interface Cursor {
  readonly bytes: Buffer;
  offset: number;
}

export interface Codec<Value> {
  /** Set if `size` is the same for every value. */
  readonly fixedBytes?: number;
  size(value: Value): number;
  write(cursor: Cursor, value: Value): void;
  read(cursor: Cursor): Value;
}

function advance(cursor: Cursor, length: number): number {
  const start = cursor.offset;
  if (length > cursor.bytes.length - start) throw new FormatError("it is cut short");
  cursor.offset = start + length;
  return start;
}

export const u8: Codec<number> = {
  fixedBytes: 1,
  size: () => 1,
  write: (cursor, value) => cursor.bytes.writeUInt8(value, advance(cursor, 1)),
  read: (cursor) => cursor.bytes[advance(cursor, 1)],
};

export const u32: Codec<number> = {
  fixedBytes: 4,
  size: () => 4,
  write: (cursor, value) => cursor.bytes.writeUInt32BE(value, advance(cursor, 4)),
  read: (cursor) => cursor.bytes.readUInt32BE(advance(cursor, 4)),
};

export const u64: Codec<number> = {
  fixedBytes: 8,
  size: () => 8,
  write(cursor, value) {
    u32.write(cursor, Math.floor(value / 2 ** 32));
    u32.write(cursor, value >>> 0);
  },
  read(cursor) {
    const value = u32.read(cursor) * 2 ** 32 + u32.read(cursor);
    if (!Number.isSafeInteger(value)) throw new FormatError("it holds a number above 2^53");
    return value;
  },
};

/** Read as a view, not a copy. */
export const bytes: Codec<Buffer> = {
  size: (value) => 4 + value.length,
  write(cursor, value) {
    u32.write(cursor, value.length);
    cursor.bytes.set(value, advance(cursor, value.length));
  },
  read(cursor) {
    const start = advance(cursor, u32.read(cursor));
    return cursor.bytes.subarray(start, cursor.offset);
  },
};

export function mapped<Stored, Value>(
  codec: Codec<Stored>,
  store: (value: Value) => Stored,
  load: (stored: Stored) => Value,
): Codec<Value> {
  return {
    fixedBytes: codec.fixedBytes,
    size: (value) => codec.size(store(value)),
    write: (cursor, value) => codec.write(cursor, store(value)),
    read: (cursor) => load(codec.read(cursor)),
  };
}

export function oneOf<Value extends number>(values: readonly Value[]): Codec<Value> {
  return {
    ...u8,
    read(cursor) {
      const value = u8.read(cursor) as Value;
      if (!values.includes(value)) throw new FormatError(`it holds ${value} in place of one of ${values.join(", ")}`);
      return value;
    },
  };
}

const bit = oneOf([0, 1]);
export const bool: Codec<boolean> = {
  fixedBytes: 1,
  size: () => 1,
  write: (cursor, value) => u8.write(cursor, value ? 1 : 0),
  read: (cursor) => bit.read(cursor) === 1,
};
export const text = mapped<Buffer, string>(bytes, (value) => Buffer.from(value), String);

export function optional<Value>(codec: Codec<Value>): Codec<Value | undefined> {
  return {
    size: (value) => 1 + (value === undefined ? 0 : codec.size(value)),
    write(cursor, value) {
      bool.write(cursor, value !== undefined);
      if (value !== undefined) codec.write(cursor, value);
    },
    read: (cursor) => (bool.read(cursor) ? codec.read(cursor) : undefined),
  };
}

export function list<Item>(codec: Codec<Item>): Codec<readonly Item[]> {
  return {
    size: (items) => items.reduce((total, item) => total + codec.size(item), 4),
    write(cursor, items) {
      u32.write(cursor, items.length);
      for (const item of items) codec.write(cursor, item);
    },
    read(cursor) {
      // An absurd count runs out of bytes before it can run out of memory.
      const items: Item[] = [];
      for (let left = u32.read(cursor); left > 0; left--) items.push(codec.read(cursor));
      return items;
    },
  };
}

export type Fields<Value> = { [Name in keyof Required<Value>]: Codec<Value[Name]> };

/** The fields end to end, in the order in which they are declared. */
export function struct<Value>(fields: Fields<Value>): Codec<Value> {
  const names = Object.keys(fields) as (keyof Value)[];
  const codecs = names.map((name) => fields[name]) as Codec<Value[keyof Value]>[];
  // Every message is measured before it is written, and most fields are of one size.
  const fixedBytes = codecs.reduce((total, codec) => total + (codec.fixedBytes ?? 0), 0);
  const varying = names.filter((name) => fields[name].fixedBytes === undefined);
  return {
    fixedBytes: varying.length === 0 ? fixedBytes : undefined,
    size: (value) => varying.reduce((total, name) => total + fields[name].size(value[name]), fixedBytes),
    write(cursor, value) {
      for (let at = 0; at < names.length; at++) codecs[at].write(cursor, value[names[at]]);
    },
    read(cursor) {
      const value = {} as Value;
      for (let at = 0; at < names.length; at++) {
        const field = codecs[at].read(cursor);
        if (field !== undefined) value[names[at]] = field;
      }
      return value;
    },
  };
}

/** One of several layouts, after a tag (u8) that is its position among them. */
export function tagged<Value extends { readonly kind: string }>(layouts: {
  [Kind in Value["kind"]]: Codec<Extract<Value, { kind: Kind }>>;
}): Codec<Value> {
  const kinds = Object.keys(layouts);
  const codecs: readonly Codec<Value>[] = Object.values(layouts);
  return {
    size: (value) => 1 + codecs[kinds.indexOf(value.kind)].size(value),
    write(cursor, value) {
      const tag = kinds.indexOf(value.kind);
      u8.write(cursor, tag);
      codecs[tag].write(cursor, value);
    },
    read(cursor) {
      const tag = u8.read(cursor);
      if (tag >= kinds.length) throw new FormatError(`it is of the unknown kind ${tag}`);
      return codecs[tag].read(cursor);
    },
  };
}

/** A struct whose `kind` is not stored, because a tag stands for it. */
export function variant<Value extends { readonly kind: string }>(
  kind: Value["kind"],
  fields: Fields<Omit<Value, "kind">>,
): Codec<Value> {
  const body = struct(fields);
  return { ...body, read: (cursor) => Object.assign(body.read(cursor), { kind }) as Value };
}

export interface Format<Value> {
  encode(value: Value): Buffer;
  decode(bytes: Buffer): Value;
}

/**
 * A whole record: a version byte, the value, and nothing after it. `layouts` has one for each version, from 1 on, and
 * `versionFor` picks the one to write.
 */
export function versioned<Value>(
  name: string,
  layouts: readonly Codec<Value>[],
  versionFor: (value: Value) => number = () => layouts.length,
): Format<Value> {
  return {
    encode(value) {
      const version = versionFor(value);
      const codec = layouts[version - 1];
      const cursor = { bytes: Buffer.allocUnsafe(1 + codec.size(value)), offset: 0 };
      u8.write(cursor, version);
      codec.write(cursor, value);
      return cursor.bytes;
    },
    decode(bytes) {
      const cursor = { bytes, offset: 0 };
      try {
        const version = u8.read(cursor);
        if (version < 1 || version > layouts.length) {
          throw new TooNewError(`it has format version ${version}, and this build knows 1 to ${layouts.length}`);
        }
        const value = layouts[version - 1].read(cursor);
        if (cursor.offset < bytes.length) throw new FormatError("it has bytes past its end");
        return value;
      } catch (error) {
        if (error instanceof FormatError) error.message = `the ${name} cannot be read: ${error.message}`;
        throw error;
      }
    },
  };
}
