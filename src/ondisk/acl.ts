/** POSIX ACLs, as Linux stores them in an extended attribute. */
import { viewOf } from "../base/bytes.ts";
import { layout, u16, u32, type ValueOf } from "./layout.ts";

const VERSION = 2;
const aclHeader = layout({ version: u32 });
const aclEntry = layout({ tag: u16, permissions: u16, id: u32 });

export const AclTag = { OWNER: 1, USER: 2, OWN_GROUP: 4, GROUP: 8, MASK: 16, OTHER: 32 } as const;
export type AclEntry = ValueOf<typeof aclEntry>;

/** Undefined if the bytes are no ACL. */
export function aclEntries(value: Uint8Array): AclEntry[] | undefined {
  const view = viewOf(value);
  const isWhole = value.length % aclEntry.byteLength === aclHeader.byteLength;
  if (!isWhole || aclHeader.version.get(view, 0) !== VERSION) return undefined;
  const entries = [];
  for (let at = aclHeader.byteLength; at < value.length; at += aclEntry.byteLength) {
    entries.push(aclEntry.read(view, at));
  }
  return entries;
}
