const MIB = 1024 * 1024;

/** The signature header with its index and padding. rpm allows 64 MiB of data, since it may sign every file there. */
export const MAX_SIGNATURE_BYTES = 65 * MIB;

/** The main header with its index. This and the next two are rpm's own limits. */
export const MAX_HEADER_BYTES = 257 * MIB;
export const MAX_HEADER_ENTRIES = 0xffff;
/** Files, dependencies of one kind, or any other list in a header. */
export const MAX_LIST_ITEMS = 0xfffff;

/** All of a package's paths written out. A header names each directory once, so a small one can describe far more. */
export const MAX_PATHS_BYTES = 256 * MIB;
