/** An address in the filesystem's own space, which chunks map to devices. */
export type Logical = number & { readonly space?: "logical" };

/** An offset on one device. */
export type Physical = number & { readonly space?: "physical" };
