/** POSIX ACLs, from the extended attribute that Linux stores to the text that tar programs read. */
import { viewOf } from "../../base/bytes.ts";
import { layout, u16, u32 } from "../../ondisk/layout.ts";

/** By the attribute's name. */
export const ACL_KEYWORDS: ReadonlyMap<string, string> = new Map([
  ["system.posix_acl_access", "SCHILY.acl.access"],
  ["system.posix_acl_default", "SCHILY.acl.default"],
]);

const VERSION = 2;
const aclHeader = layout({ version: u32 });
const aclEntry = layout({ tag: u16, permissions: u16, id: u32 });

const TAGS: Partial<Record<number, { readonly word: string; readonly hasId?: true }>> = {
  0x01: { word: "user" },
  0x02: { word: "user", hasId: true },
  0x04: { word: "group" },
  0x08: { word: "group", hasId: true },
  0x10: { word: "mask" },
  0x20: { word: "other" },
};

/** Undefined if the bytes are no ACL. */
export function aclText(value: Uint8Array): string | undefined {
  const view = viewOf(value);
  const isWhole = value.length % aclEntry.byteLength === aclHeader.byteLength;
  if (!isWhole || aclHeader.version.get(view, 0) !== VERSION) return undefined;
  const entries = [];
  for (let at = aclHeader.byteLength; at < value.length; at += aclEntry.byteLength) {
    const { tag, permissions, id } = aclEntry.read(view, at);
    const kind = TAGS[tag];
    if (!kind) return undefined;
    const letters = [..."rwx"].map((letter, index) => (permissions & (4 >> index) ? letter : "-"));
    entries.push(`${kind.word}:${kind.hasId ? id : ""}:${letters.join("")}`);
  }
  return entries.join(",");
}
