import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { XATTR_CREATE, XATTR_REPLACE } from '../../wire/calls/metadata.js';
import type { ByteString } from '../../wire/model/basics.js';
import type { Attr } from '../../wire/model/inode.js';
import { isDirectory, isRegular, MAX_NAME_BYTES, MAX_XATTR_VALUE_BYTES, S_ISVTX } from '../../wire/model/inode.js';
import { isSupportedXattr, isVisibleXattr } from '../posix.js';
import { pathBytes } from './arguments.js';
import type { CallContext } from './attributes.js';
import type { PathLike } from './errors.js';

export interface XattrOptions {
  /** If this is false, the call is about a symbolic link's own attributes, and not those of its target. */
  follow?: boolean;
}

export interface SetXattrOptions extends XattrOptions {
  /** Fail with EEXIST if the attribute exists. */
  create?: boolean;
  /** Fail with ENODATA unless the attribute exists. */
  replace?: boolean;
}

/** Checks the name and the user's permission by the rules of xattr(7), and returns the name's bytes. */
function checkXattr({ user }: CallContext, attr: Attr, text: PathLike, access: 'read' | 'write'): ByteString {
  const write = access === 'write';
  const name = pathBytes(text, 'name');
  if (name === '' || name.length > MAX_NAME_BYTES) throw new FsError('ERANGE');
  const refusal = new FsError(write ? 'EPERM' : 'ENODATA');
  if (name.startsWith('user.')) {
    if (!isRegular(attr) && !isDirectory(attr)) throw refusal;
    if (write && isDirectory(attr) && attr.mode & S_ISVTX) user.requireOwner(attr);
    user.requireAccess(attr, write ? constants.W_OK : constants.R_OK);
  } else if (!isSupportedXattr(name)) throw new FsError('EOPNOTSUPP');
  else if (write ? !user.isRoot : !isVisibleXattr(name, user.uid)) throw refusal;
  return name;
}

export async function get(context: CallContext, attr: Attr, name: PathLike): Promise<Buffer> {
  const value = await context.client.namespace.getXattr(attr.ino, checkXattr(context, attr, name, 'read'));
  if (!value) throw new FsError('ENODATA');
  return Buffer.from(value);
}

export async function list({ client, user }: CallContext, attr: Attr): Promise<ByteString[]> {
  return (await client.namespace.listXattrs(attr.ino)).filter((name) => isVisibleXattr(name, user.uid));
}

export async function set(
  context: CallContext,
  attr: Attr,
  name: PathLike,
  value: Buffer,
  { create, replace }: SetXattrOptions = {},
): Promise<void> {
  if (value.length > MAX_XATTR_VALUE_BYTES) throw new FsError('E2BIG');
  const flags = (create ? XATTR_CREATE : 0) | (replace ? XATTR_REPLACE : 0);
  await context.client.namespace.setXattr(attr.ino, checkXattr(context, attr, name, 'write'), value, flags);
}

export async function remove(context: CallContext, attr: Attr, name: PathLike): Promise<void> {
  // A null value removes the attribute.
  await context.client.namespace.setXattr(attr.ino, checkXattr(context, attr, name, 'write'), null, /* flags */ 0);
}
