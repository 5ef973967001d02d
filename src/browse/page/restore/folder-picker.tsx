import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Icon } from "../icons.tsx";
import { useAnswer } from "../server.ts";
import { sentence, size } from "../wording.ts";

/** A browser's own picker names no path, and over SSH would show the wrong machine. */
export function FolderPicker(props: { folder: string; onChange: (folder: string) => void }): VNode {
  const { folder, onChange } = props;
  const [isOpen, setOpen] = useState(false);
  const { answer: host, failure } = useAnswer("hostFolder", { folder }, 0, "");
  const facts = [
    host && !host.exists && "It will be made.",
    host?.freeBytes !== undefined && `${size(host.freeBytes)} are free there.`,
    failure && sentence(failure),
  ];
  const goTo = (path: string) => (event: Event) => {
    (event.currentTarget as Element).closest("ul")!.focus();
    onChange(path);
  };
  return (
    <>
      <div class="toolbar">
        <input
          class="wide"
          aria-label="Folder to restore to"
          aria-describedby="folder-facts"
          spellcheck={false}
          value={folder}
          onInput={({ currentTarget }) => onChange(currentTarget.value)}
        />
        <button aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          Choose…
        </button>
      </div>
      {isOpen && host && (
        <ul class="host-folders" tabIndex={-1} aria-label="Folders">
          {host.parent !== undefined && (
            <li>
              <button class="bare" onClick={goTo(host.parent)}>
                <Icon name="up" /> Up
              </button>
            </li>
          )}
          {host.folders.map(({ name, folder: path }) => (
            <li key={path}>
              <button class="bare" onClick={goTo(path)}>
                <Icon name="folder" /> <bdi>{name}</bdi>
              </button>
            </li>
          ))}
        </ul>
      )}
      <p id="folder-facts" class="quiet small">
        On the machine where btrfs-doctor runs, and on another disk than the damaged one.{" "}
        {facts.filter(Boolean).join(" ")}
      </p>
    </>
  );
}
