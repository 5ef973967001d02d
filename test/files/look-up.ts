import { expect } from "vitest";

export function lookUpPath(namespace, path) {
  let entry = namespace.root();
  for (const name of path.split("/").filter(Boolean)) {
    const found = namespace.lookup(entry, name);
    expect(found.state, path).toBe("found");
    entry = found.value;
  }
  return entry;
}
