import { fail, matches, maybeInt, maybeText, method, unsupported } from '../method.ts';
import type { Koji, Row } from '../rows.ts';

/** The columns that asking for a type adds to an archive. Undefined if the archive is of another type. */
export function archiveTypeColumns(koji: Koji, archive: Row<'archiveinfo'>, type?: string | null): object | undefined {
  if (type === 'maven' || type === 'win' || type === 'image') {
    const row = koji[`${type}_archives`].all().find((each) => each.archive_id === archive.id);
    if (!row) return undefined;
    const { archive_id, ...columns } = row;
    return columns;
  }
  return matches(type, koji.btype.get('id', archive.btype_id).name) ? {} : undefined;
}

export const archiveMethods = {
  listArchives: method(
    {
      buildID: maybeInt,
      buildrootID: unsupported,
      componentBuildrootID: unsupported,
      hostID: unsupported,
      type: maybeText,
      filename: maybeText,
    },
    (koji, { buildID, type, filename }) => {
      if (type && !koji.btype.find('name', type)) fail(`unsupported archive type: ${type}`);
      const archives = buildID == null ? koji.archiveinfo.all() : koji.archiveinfo.where('build_id', buildID);
      return archives.flatMap((archive) => {
        const typed = archiveTypeColumns(koji, archive, type);
        if (!typed || !matches(filename, archive.filename)) return [];
        const format = koji.archivetypes.get('id', archive.type_id);
        return {
          ...archive,
          ...typed,
          btype: koji.btype.get('id', archive.btype_id).name,
          type_name: format.name,
          type_description: format.description,
          type_extensions: format.extensions,
          compression_type: format.compression_type,
        };
      });
    },
  ),
};
