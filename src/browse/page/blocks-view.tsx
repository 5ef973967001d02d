/** `dump-tree` as a page. */
import type { VNode } from "preact";
import type { BlockItem } from "../protocol.ts";
import { Icon } from "./icons.tsx";
import { Callout, Failure, Pending } from "./parts.tsx";
import { hrefOf } from "./route.ts";
import { useAnswer } from "./server.ts";
import type { ViewProps } from "./view.ts";
import { sentence } from "./wording.ts";

const hrefOfBlock = (block: string | number): string =>
  hrefOf({ view: "blocks", block: String(block) });

export function BlocksView({ route, status }: ViewProps): VNode {
  const { answer: trees, failure } = useAnswer("trees", {});
  const typed = route.block || String(trees?.[0]?.address ?? "");
  const address = Number(typed);
  const go = (event: Event): void => {
    event.preventDefault();
    const block = new FormData(event.target as HTMLFormElement).get("block");
    location.hash = hrefOfBlock(String(block).trim());
  };
  return (
    <div class="column">
      <p class="quiet">
        For developers: the blocks as they lie on the disk, as dump-tree prints them.
      </p>
      <form class="toolbar" onSubmit={go}>
        <input key={typed} name="block" aria-label="Logical address" defaultValue={typed} />
        <button>Show</button>
        <select
          aria-label="Root block of a tree"
          value={trees?.some((tree) => tree.address === address) ? address : ""}
          onChange={({ currentTarget }) => (location.hash = hrefOfBlock(currentTarget.value))}
        >
          <option value="" disabled>
            Go to the root of…
          </option>
          {trees?.map((tree) => (
            <option value={tree.address}>{tree.name}</option>
          ))}
        </select>
      </form>
      {typed === "" ? (
        <Pending failure={failure} what="Reading the root tree" />
      ) : Number.isSafeInteger(address) && address >= 0 ? (
        <Block address={address} checksDone={status.checksDone} />
      ) : (
        <Failure message="an address is a whole number, decimal or with 0x" />
      )}
    </div>
  );
}

function Block({ address, checksDone }: { address: number; checksDone: number }): VNode {
  const { answer: block, failure } = useAnswer("block", { address }, checksDone);
  if (!block) return <Pending failure={failure} what="Reading the block" />;
  return (
    <>
      {block.remarks.map((remark) => (
        <Callout tone="bad" icon="damaged">
          {sentence(remark)}
        </Callout>
      ))}
      {block.header && (
        <section class="card block" aria-label={`Block ${address}`}>
          <pre class="block-header">{block.header}</pre>
          {block.items.map((item) => (
            <Item {...item} />
          ))}
        </section>
      )}
    </>
  );
}

function Item({ text, pointers, marks }: BlockItem): VNode {
  const linked = text
    .split(/(\d+)/)
    .map((part) => (pointers.includes(part) ? <a href={hrefOfBlock(part)}>{part}</a> : part));
  return (
    <div class={marks.length > 0 ? "item bad" : "item"}>
      <pre>{pointers.length > 0 ? linked : text}</pre>
      {marks.map((mark) => (
        <p class="mark">
          <Icon name="damaged" /> {mark}
        </p>
      ))}
    </div>
  );
}
