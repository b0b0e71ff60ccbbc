import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { XATTR_CREATE, XATTR_REPLACE } from '../../wire/calls/metadata.js';
import type { ByteString } from '../../wire/model/basics.js';
import type { Attr } from '../../wire/model/inode.js';
import { isDirectory, isRegular, MAX_NAME_BYTES, MAX_XATTR_VALUE_BYTES, S_ISVTX } from '../../wire/model/inode.js';
import { isSupportedXattr, isVisibleXattr } from '../posix.js';
import { pathBytes } from './arguments.js';
import type { Actor } from './attributes.js';
import type { PathLike } from './errors.js';

export interface XattrOptions {
  /** With false, a symbolic link's own attributes are meant. */
  follow?: boolean;
}

export interface SetXattrOptions extends XattrOptions {
  /** Fail with EEXIST if it exists. */
  create?: boolean;
  /** Fail with ENODATA unless it exists. */
  replace?: boolean;
}

/** The rules of xattr(7). */
function permitted({ user }: Actor, attr: Attr, text: PathLike, write: boolean): ByteString {
  const name = pathBytes(text, 'name');
  if (name === '' || name.length > MAX_NAME_BYTES) throw new FsError('ERANGE');
  const refusal = new FsError(write ? 'EPERM' : 'ENODATA');
  if (name.startsWith('user.')) {
    if (!isRegular(attr) && !isDirectory(attr)) throw refusal;
    if (write && isDirectory(attr) && attr.mode & S_ISVTX) user.requireOwner(attr);
    user.require(attr, write ? constants.W_OK : constants.R_OK);
  } else if (!isSupportedXattr(name)) throw new FsError('EOPNOTSUPP');
  else if (write ? !user.isRoot : !isVisibleXattr(name, user.uid)) throw refusal;
  return name;
}

export async function get(actor: Actor, attr: Attr, name: PathLike): Promise<Buffer> {
  const value = await actor.client.namespace.getXattr(attr.ino, permitted(actor, attr, name, false));
  if (!value) throw new FsError('ENODATA');
  return Buffer.from(value);
}

export async function list({ client, user }: Actor, attr: Attr): Promise<ByteString[]> {
  return (await client.namespace.listXattrs(attr.ino)).filter((name) => isVisibleXattr(name, user.uid));
}

/** A null value removes the attribute. */
export async function set(
  actor: Actor,
  attr: Attr,
  name: PathLike,
  value: Buffer | null,
  { create, replace }: SetXattrOptions = {},
): Promise<void> {
  if (value && value.length > MAX_XATTR_VALUE_BYTES) throw new FsError('E2BIG');
  const flags = (create ? XATTR_CREATE : 0) | (replace ? XATTR_REPLACE : 0);
  await actor.client.namespace.setXattr(attr.ino, permitted(actor, attr, name, true), value, flags);
}
