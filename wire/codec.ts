// Derives a binary encoding from a schema. The fields follow each other in the schema's order, without their names, and
// reading them checks them. That takes a fraction of the time of MessagePack followed by zod.
import { z } from 'zod';
import { FsError } from '../base/errno.js';
import { at } from '../policy/assert.js';
import { HeaderReader, HeaderWriter } from './binary.js';
import { bytes } from './model/basics.js';

export interface Codec<T = unknown> {
  encode(value: T, writer: HeaderWriter): void;
  /** Fails with EINVAL unless the value fits the schema. The message has the field's `name`. */
  decode(reader: HeaderReader, name: string): T;
}

const codecs = new WeakMap<z.core.$ZodType, Codec>();

/** Throws if the schema has a type or a check that this file does not know. */
export function codecOf<T>(schema: z.core.$ZodType<T>): Codec<T> {
  let codec = codecs.get(schema);
  if (!codec) {
    codec = derive(schema);
    codecs.set(schema, codec);
  }
  return codec as Codec<T>;
}

const sharedWriter = new HeaderWriter();

export function toBinary<T>(schema: z.ZodType<T>, value: T): Buffer {
  codecOf(schema).encode(value, sharedWriter.begin());
  return sharedWriter.finish();
}

export function fromBinary<T>(schema: z.ZodType<T>, encoded: Buffer): T {
  const reader = new HeaderReader(encoded);
  const value = codecOf(schema).decode(reader, 'the value');
  reader.requireEnd();
  return value;
}

/** Returns the limit on the length of a string or an array. Throws for any check but that and a number's bounds. */
function maxLengthOf({ _zod }: z.core.$ZodType): number {
  let maxLength = Number.MAX_SAFE_INTEGER;
  for (const check of _zod.def.checks ?? []) {
    const { def } = (check as z.core.$ZodChecks)._zod;
    const isBound = (def.check === 'greater_than' || def.check === 'less_than') && def.inclusive;
    if (def.check === 'max_length') maxLength = Math.min(maxLength, def.maximum);
    else if (!isBound || _zod.def.type !== 'number') throw new Error(`the check ${def.check} has no binary form`);
  }
  return maxLength;
}

function derive(schema: z.core.$ZodType): Codec {
  const maxLength = maxLengthOf(schema);
  if (schema === bytes) return BYTES;
  if (schema instanceof z.ZodNumber && schema.format === 'safeint')
    return integerCodec(schema.minValue ?? -Infinity, schema.maxValue ?? Infinity);
  if (schema instanceof z.ZodBigInt && schema.format === 'int64') return INT64;
  if (schema instanceof z.ZodBoolean) return BOOLEAN;
  if (schema instanceof z.ZodString) return stringCodec(maxLength);
  if (schema instanceof z.ZodNull) return choiceCodec([null]);
  if (schema instanceof z.ZodLiteral) return choiceCodec([...schema.values]);
  if (schema instanceof z.ZodEnum) return choiceCodec(schema.options);
  if (schema instanceof z.ZodNullable) return orElseCodec(null, codecOf(schema.unwrap()));
  if (schema instanceof z.ZodOptional) return orElseCodec(undefined, codecOf(schema.unwrap()));
  if (schema instanceof z.ZodDefault) return defaultCodec(schema.def.defaultValue, codecOf(schema.unwrap()));
  if (schema instanceof z.ZodArray) return arrayCodec(codecOf(schema.element), maxLength);
  if (schema instanceof z.ZodUnion) return unionCodec(schema);
  if (schema instanceof z.ZodObject && !schema.def.catchall) return fieldsCodec(schema.def.shape, 'object');
  if (schema instanceof z.ZodTuple && !schema.def.rest) return fieldsCodec(schema.def.items, 'tuple');
  throw new Error(`this ${schema._zod.def.type} has no binary form`);
}

const BYTES: Codec<Buffer> = {
  encode: (value, writer) => writer.bytes(value),
  decode: (reader, name) => reader.bytes(name),
};

const INT64: Codec<bigint> = {
  encode: (value, writer) => writer.int64(value),
  decode: (reader) => reader.int64(),
};

const BOOLEAN: Codec<boolean> = {
  encode: (value, writer) => void writer.u8(value ? 1 : 0),
  decode: (reader) => reader.u8() !== 0,
};

function integerCodec(min: number, max: number): Codec<number> {
  return {
    encode: (value, writer) => void writer.integer(value),
    decode: (reader, name) => reader.integer(name, min, max),
  };
}

function stringCodec(maxLength: number): Codec<string> {
  return {
    encode: (value, writer) => writer.string(value),
    decode(reader, name) {
      const value = reader.string(name);
      if (value.length > maxLength) throw new FsError('EINVAL', `${name}: expected at most ${maxLength} characters`);
      return value;
    },
  };
}

/** A choice is written as its index. */
function choiceCodec(values: readonly unknown[]): Codec {
  return {
    encode: (value, writer) => void writer.integer(values.indexOf(value)),
    decode: (reader, name) => values[reader.integer(name, 0, values.length - 1)],
  };
}

/** A byte says whether the value is `absent`. */
function orElseCodec(absent: null | undefined, present: Codec): Codec {
  return {
    encode(value, writer) {
      writer.u8(value === absent ? 0 : 1);
      if (value !== absent) present.encode(value, writer);
    },
    decode: (reader, name) => (reader.u8() === 0 ? absent : present.decode(reader, name)),
  };
}

function defaultCodec(fallback: unknown, given: Codec): Codec {
  return {
    encode: (value, writer) => given.encode(value === undefined ? fallback : value, writer),
    decode: (reader, name) => given.decode(reader, name),
  };
}

function arrayCodec(element: Codec, maxLength: number): Codec<unknown[]> {
  return {
    encode(values, writer) {
      writer.integer(values.length);
      for (const value of values) element.encode(value, writer);
    },
    // The array grows only as its elements are read, so a false length allocates nothing.
    decode(reader, name) {
      const values: unknown[] = [];
      for (let left = reader.integer(name, 0, maxLength); left > 0; left--) values.push(element.decode(reader, name));
      return values;
    },
  };
}

/** Returns a function that finds the index of the option which a value belongs to. */
function optionFinder(union: z.ZodUnion): (value: unknown) => number {
  const { options } = union;
  if (!(union instanceof z.ZodDiscriminatedUnion))
    return (value) => options.findIndex((option) => z.safeParse(option, value).success);
  const { discriminator } = union.def;
  const tags = options.map(
    (option) => (option as z.ZodObject<Record<string, z.ZodLiteral>>).shape[discriminator]?.value,
  );
  return (value) => tags.indexOf((value as Record<string, string>)[discriminator]);
}

function unionCodec(union: z.ZodUnion): Codec {
  const options = union.options.map(codecOf);
  const findOption = optionFinder(union);
  return {
    encode(value, writer) {
      const index = findOption(value);
      if (index < 0) throw new FsError('EINVAL', 'a value fits none of its options');
      at(options, index).encode(value, writer.integer(index));
    },
    decode: (reader, name) => at(options, reader.integer(name, 0, options.length - 1)).decode(reader, name),
  };
}

/**
 * Generates code with a statement for each field. A loop would see every shape of object at one place, which V8 handles
 * several times more slowly. Only the names in our own schemas go into the code.
 */
function fieldsCodec(shape: z.core.$ZodShape | readonly z.core.$ZodType[], kind: 'object' | 'tuple'): Codec {
  const fields = Object.entries<z.core.$ZodType>(shape as z.core.$ZodShape).map(([key, schema], index) => ({
    schema,
    key: JSON.stringify(key),
    codec: `codec${index}`,
    local: `field${index}`,
  }));
  // An optional field that is absent must not appear as a key.
  const optional = fields.filter(({ schema }) => kind === 'object' && schema instanceof z.ZodOptional);
  const items = fields
    .filter((field) => !optional.includes(field))
    .map(({ key, local }) => (kind === 'object' ? `${key}: ${local}` : local));
  const source = `return {
    encode(value, writer) {
      ${fields.map(({ codec, key }) => `${codec}.encode(value[${key}], writer);`).join('\n')}
    },
    decode(reader) {
      ${fields.map(({ codec, key, local }) => `const ${local} = ${codec}.decode(reader, ${key});`).join('\n')}
      const value = ${kind === 'object' ? `{${items.join()}}` : `[${items.join()}]`};
      ${optional.map(({ key, local }) => `if (${local} !== undefined) value[${key}] = ${local};`).join('\n')}
      return value;
    },
  };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const make = new Function(...fields.map(({ codec }) => codec), source) as (...codecs: Codec[]) => Codec;
  return make(...fields.map(({ schema }) => codecOf(schema)));
}
