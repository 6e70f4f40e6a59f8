-- A file's Last-Modified is the later of these two. They hold whole seconds, and each change raises them by at least one.
alter table sites add modified_at timestamptz not null default date_trunc('second', now());
alter table domains add mapped_at timestamptz not null default date_trunc('second', now());
