-- What the firehose's source last said of each account that matters here.
create table account_statuses (
  did text primary key,
  -- Set while a relay's takedown, suspension or deletion is in force.
  closed_as text,
  source text not null,
  -- Of the event that said so. Null after a gap, since the source may have begun its numbering again.
  cursor bigint,
  -- Whether events have been missed since.
  is_stale boolean not null default false
);

-- The PDS that each did:web's document last named.
create table last_known_pds (
  did text primary key,
  pds text not null
);

-- The service tokens that have been used, until they expire.
create table used_service_tokens (
  did text not null,
  jti_hash text not null,
  expires_at timestamptz not null,
  primary key (did, jti_hash)
);
create index on used_service_tokens (expires_at);
