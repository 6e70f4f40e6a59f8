import type { Transaction } from '../database.ts'

/**
 * A hash of a deploy's files and settings, worked out when it is first needed. The rules count through the files
 * that hold them: their parsed form may differ between releases.
 */
async function fingerprintOf(tx: Transaction, id: string): Promise<string | undefined> {
  await tx`
    update deploys set fingerprint = encode(sha256(convert_to(settings::text, 'utf8') || (
      select coalesce(string_agg(digest, ''::bytea order by digest), ''::bytea)
      from (
        select sha256(convert_to(concat_ws(chr(10), hash, type, path), 'utf8')) as digest
        from deploy_files where deploy = deploys.seq
      ) files
    )), 'hex')
    where id = ${id} and fingerprint is null`
  return (await tx<{ fingerprint: string }[]>`select fingerprint from deploys where id = ${id}`)[0]?.fingerprint
}

/** Whether visitors get the same from two deploys. Their site must be locked. */
export async function haveSameContent(tx: Transaction, one: string, other: string | null): Promise<boolean> {
  // Most deploys differ in size, and are never hashed.
  const alike = await tx`
    select from deploys a join deploys b using (file_count, bytes) where a.id = ${one} and b.id = ${other}`
  return other !== null && alike.length > 0 && (await fingerprintOf(tx, one)) === (await fingerprintOf(tx, other))
}
