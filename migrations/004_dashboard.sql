create table operators (
  name text primary key,
  -- scrypt, with its cost and salt.
  password_hash text not null,
  created_at timestamptz not null default now()
);

-- Browsers that are signed in to the dashboard.
create table sessions (
  id text primary key,
  -- SHA-256 of the cookie, which is random and long enough to need no slow hash.
  digest text not null unique,
  kind text not null check (kind in ('owner', 'operator', 'admin-token')),
  -- The owner's DID, the operator's name, or `admin`.
  subject text not null,
  -- The owner's handle, as it was at sign-in.
  handle text,
  -- Ties the session to the admin token that began it, so that changing the token ends it.
  token_proof text,
  browser text not null,
  -- What the next page will tell of the last form. `json` and not `jsonb`, which refuses some text.
  notice json,
  created_at timestamptz not null default now(),
  seen_at timestamptz not null default now()
);
create index on sessions (kind, subject);

-- What the OAuth client keeps: its signing key, sign-ins under way, and each owner's grant from their PDS.
create table oauth_items (
  kind text not null check (kind in ('key', 'state', 'grant')),
  key text not null,
  value json not null,
  saved_at timestamptz not null default now(),
  primary key (kind, key)
);

-- Leases and not advisory locks, which would hold a connection for as long as a PDS takes to answer.
create table oauth_locks (
  name text primary key,
  holder text not null,
  expires_at timestamptz not null
);
