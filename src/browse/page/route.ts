/** What is shown is all in the address, so that links, Back and Reload work. */
import { useEffect, useState } from "preact/hooks";
import type { Location } from "../protocol.ts";

const VIEWS = ["overview", "files", "restore", "blocks"] as const;
export type View = (typeof VIEWS)[number];

export interface Route extends Location {
  readonly view: View;
  /** The path of the file that is looked at. */
  readonly file: string;
  /** "SUBVOLUME-INODE" of a file whose path has yet to be found. */
  readonly inode: string;
  readonly search: string;
  readonly troubled: boolean;
  readonly onlyDeleted: boolean;
  readonly block: string;
}

export function hrefOf({ view = "files", ...rest }: Partial<Route>): string {
  const given = Object.entries(rest).filter(([, value]) => value);
  const fields = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return `#${view}${given.length > 0 ? `?${fields}` : ""}`;
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/** To a file in its folder. */
export function hrefOfFile(path: string, deleted = false): string {
  return hrefOf({ path: parentOf(path), file: path, deleted });
}

/** Differs whenever the list of files does. */
export function listKeyOf({ path, deleted, search, troubled, onlyDeleted }: Route): string {
  return JSON.stringify([path, deleted, search, troubled, onlyDeleted]);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const update = (): void => setRoute(currentRoute());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}

function currentRoute(): Route {
  const [name, query] = location.hash.slice(1).split("?");
  const fields = new URLSearchParams(query);
  return {
    view: VIEWS.find((view) => view === name) ?? "overview",
    path: fields.get("path") ?? "",
    deleted: fields.has("deleted"),
    file: fields.get("file") ?? "",
    inode: fields.get("inode") ?? "",
    search: fields.get("search") ?? "",
    troubled: fields.has("troubled"),
    onlyDeleted: fields.has("deleted") && fields.has("onlyDeleted"),
    block: fields.get("block") ?? "",
  };
}
