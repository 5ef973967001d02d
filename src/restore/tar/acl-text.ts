/** POSIX ACLs, from the extended attribute that Linux stores to the text that tar programs read. */
import { aclEntries, AclTag } from "../../ondisk/acl.ts";

/** By the attribute's name. */
export const ACL_KEYWORDS: ReadonlyMap<string, string> = new Map([
  ["system.posix_acl_access", "SCHILY.acl.access"],
  ["system.posix_acl_default", "SCHILY.acl.default"],
]);

const TAGS: Partial<Record<number, { readonly word: string; readonly hasId?: true }>> = {
  [AclTag.OWNER]: { word: "user" },
  [AclTag.USER]: { word: "user", hasId: true },
  [AclTag.OWN_GROUP]: { word: "group" },
  [AclTag.GROUP]: { word: "group", hasId: true },
  [AclTag.MASK]: { word: "mask" },
  [AclTag.OTHER]: { word: "other" },
};

/** Undefined if the bytes are no ACL. */
export function aclText(value: Uint8Array): string | undefined {
  const stored = aclEntries(value);
  if (!stored) return undefined;
  const entries = [];
  for (const { tag, permissions, id } of stored) {
    const kind = TAGS[tag];
    if (!kind) return undefined;
    const letters = [..."rwx"].map((letter, index) => (permissions & (4 >> index) ? letter : "-"));
    entries.push(`${kind.word}:${kind.hasId ? id : ""}:${letters.join("")}`);
  }
  return entries.join(",");
}
