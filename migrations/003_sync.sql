-- One row for each site that is wanted from a PDS, live or not. It is both the job and its outcome.
create table sync_jobs (
  did text not null,
  -- Empty for the job that lists an owner's sites.
  name text not null,
  -- Null while there is nothing to do. It stays set during a run, so a dead worker's job falls due with its lease.
  due_at timestamptz,
  -- False for backfill, rechecks and retries, which give way to new commits.
  urgent boolean not null,
  -- Asked for again since the run in progress began.
  again boolean not null default false,
  -- A PDS's Retry-After, which no request may cut short.
  held_until timestamptz,
  lease text,
  lease_until timestamptz,
  -- Failures in a row, and the reason for the last.
  attempts integer not null default 0,
  reason text,
  -- A version of the records that will be accepted if it is still there at `settles_at`.
  settling text,
  settles_at timestamptz,
  finished_at timestamptz,
  primary key (did, name)
);
create index on sync_jobs (urgent desc, due_at) where due_at is not null;

-- The subfs records that a site's last sync asked for, found or not.
create table sync_mounts (
  did text not null,
  name text not null,
  repo text not null,
  uri text not null,
  primary key (did, name, uri),
  foreign key (did, name) references sync_jobs on delete cascade
);
create index on sync_mounts (repo, uri);

-- The last version published from the PDS. After a rollback it is not the live one.
create table sync_versions (
  did text not null,
  name text not null,
  revision text not null,
  records json not null,
  primary key (did, name),
  foreign key (did, name) references sites on update cascade on delete cascade
);

-- What a PDS's blob decoded to, and where it can be had again.
create table sync_blobs (
  did text not null,
  -- The repository, the CID and its encoding.
  key text not null,
  hash text collate "C" not null references blobs on delete cascade,
  origin json not null,
  seen_at timestamptz not null default now(),
  -- An edge found it in no tier.
  lost boolean not null default false,
  primary key (did, key)
);
create index on sync_blobs (hash, did);
create index on sync_blobs (did) where lost;

create table firehose_cursors (
  source text primary key,
  cursor bigint,
  event_at timestamptz not null,
  saved_at timestamptz not null
);

-- A backfill that has not reached its end.
create table backfills (
  source text primary key,
  cursor text not null
);
