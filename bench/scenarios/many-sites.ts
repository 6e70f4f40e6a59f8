import postgres from 'postgres'
import { KIB, page, times } from '../rig/content.ts'
import { edgeAs, race } from '../rig/race.ts'

const SITES = 10_000

/** Makes each file of the only site the one page of a site of that name. Through the API this would take minutes. */
async function splitIntoSites(databaseUrl) {
  const sql = postgres(databaseUrl)
  await sql.begin((tx) =>
    tx.unsafe(`
      create temporary table copies as
      select path as name, substr(md5(path), 1, 12) as id, nextval('deploys_seq_seq') as seq, hash from deploy_files;
      insert into sites select copy.* from sites, copies,
        jsonb_populate_record(sites, jsonb_build_object('name', copies.name, 'live_deploy', id)) copy;
      insert into deploys select copy.* from deploys, copies,
        jsonb_populate_record(deploys, to_jsonb(copies) || jsonb_build_object('site', name, 'file_count', 1)) copy;
      insert into deploy_files (deploy, path, hash, type)
        select seq, 'index.html', hash, 'text/html; charset=utf-8' from copies;
      insert into domains select copy.* from domains, copies,
        jsonb_populate_record(domains, jsonb_build_object('name', copies.name, 'site', copies.name)) copy;
      analyze`),
  )
  await sql.end()
}

export async function manySites(rig) {
  const { control, edge } = await rig.split()
  const files = Object.fromEntries(times(SITES, (index) => [`site-${index}`, page(index, KIB)]))
  await control.deploy('all', files)
  await splitIntoSites(control.env.DATABASE_URL)

  const requests = Object.entries(files).map(([name, body]) => ({ host: `${name}.localhost`, path: '/', body }))
  // An edge each, so that storing the traffic of 10,000 sites is not charged to the one.
  const { ratio } = await race(rig, 'Many sites', [
    edgeAs('one site', await edge(), requests.slice(0, 1), 'hot'),
    edgeAs('10,000 sites', await edge(), requests, 'hot'),
  ])
  return [ratio('10,000 sites', 'one site', { atLeast: 0.75 })]
}
